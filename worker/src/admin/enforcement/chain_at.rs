//! One chain at one block, so that the answers of several calls agree.

use alloy::{primitives::Address, sol_types::SolCall};

use crate::{
    chain::{Error, Reader, responses::Block},
    config::deployment::Chain,
};

/// A chain with our DVN on it, at the block whose state is read.
#[derive(Clone, Copy)]
pub struct ChainAt<'a> {
    pub reader: &'a Reader,
    pub dvn: Address,
    pub block: Block,
}

impl ChainAt<'_> {
    pub(super) fn chain(&self) -> &Chain {
        &self.reader.network.chain
    }

    pub(super) async fn read_endpoint<C: SolCall>(&self, call: C) -> Result<C::Return, Error> {
        let endpoint = self.chain().endpoint;
        self.reader.call(endpoint, &call, self.block.number).await
    }

    /// Calls a view function. Returns `None` if the contract reverts or has no such function.
    pub(super) async fn probe<C: SolCall>(
        &self,
        to: Address,
        call: C,
    ) -> Result<Option<C::Return>, Error> {
        self.reader.probe(to, &call, self.block.number).await
    }
}
