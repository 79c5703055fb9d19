//! The send side and the receive side of a pathway, and the lapses of each.

use alloy::primitives::{Address, U256};

use super::{ChainAt, Delegate, Library};
use crate::{
    chain::{Error, bindings::Endpoint},
    config::deployment::OApp,
    domain::{alert::Lapse, packet::Pathway},
};

alloy::sol! {
    /// The endpoint's functions for a grace period: a former receive library, and the block at
    /// which it can no longer commit.
    interface Grace {
        function receiveLibraryTimeout(address oapp, uint32 eid) external view returns (address lib, uint256 expiry);
        function defaultReceiveLibraryTimeout(uint32 eid) external view returns (address lib, uint256 expiry);
        function setReceiveLibraryTimeout(address oapp, uint32 eid, address lib, uint256 expiry) external;
    }
}

/// How a pathway's packets leave its source.
pub struct SendSide {
    /// The send library, if the endpoint gives one.
    pub library: Option<Library>,
    dvn: Address,
}

/// What can commit a pathway's packets on its destination, and what can nilify them.
pub struct ReceiveSide {
    pub libraries: ReceiveLibraries,
    pub delegate: Delegate,
    dvn: Address,
}

/// The libraries that can commit a pathway's packets.
#[derive(Default)]
pub struct ReceiveLibraries {
    /// The receive library, if the endpoint gives one.
    pub current: Option<Library>,
    /// Whether the OApp has chosen no library, and so gets whichever LayerZero makes the default.
    pub is_default: bool,
    pub former: Option<FormerLibrary>,
}

/// A former receive library in its grace period.
pub struct FormerLibrary {
    pub library: Library,
    /// The first block at which the library can commit no more, as contracts count blocks.
    pub expiry: U256,
}

impl SendSide {
    pub async fn read(src: ChainAt<'_>, pathway: Pathway) -> Result<Self, Error> {
        let sender = pathway.sender_address();
        let choice = Endpoint::getSendLibraryCall {
            sender,
            dstEid: pathway.dst.0,
        };
        let library = match src.probe(src.chain().endpoint, choice).await? {
            Some(address) => Some(Library::read(src, address, sender, pathway.dst).await?),
            None => None,
        };
        Ok(Self {
            library,
            dvn: src.dvn,
        })
    }

    /// Whether packets can be sent, and each gives our DVN a job.
    pub fn pays_us(&self) -> bool {
        let library = self.library.as_ref();
        library.is_some_and(|library| library.config.is_some() && !library.sends_without(self.dvn))
    }

    /// Returns each lapse of this side, with a sentence that describes it.
    pub fn lapses(&self) -> Vec<(Lapse, String)> {
        let bypassing = self.library.iter();
        let bypassing = bypassing.filter(|library| library.sends_without(self.dvn));
        let describe = |Library { address, .. }: &Library| {
            format!("the send library {address:#x} gives our DVN no job, so no packet is screened")
        };
        bypassing
            .map(|library| (Lapse::NotPaid, describe(library)))
            .collect()
    }
}

impl ReceiveSide {
    /// Reads the side of `pathway`, which belongs to the file's `entry`.
    pub async fn read(dst: ChainAt<'_>, entry: &OApp, pathway: Pathway) -> Result<Self, Error> {
        Ok(Self {
            libraries: ReceiveLibraries::read(dst, pathway).await?,
            delegate: Delegate::read(dst, entry, pathway.receiver_address()).await?,
            dvn: dst.dvn,
        })
    }

    /// Whether packets can be committed, and the current library waits for our DVN on each.
    pub fn requires_us(&self) -> bool {
        let library = self.libraries.current.as_ref();
        library
            .is_some_and(|library| library.config.is_some() && !library.commits_without(self.dvn))
    }

    /// Returns each lapse of this side, with a sentence that describes it. A library that is
    /// blocked commits nothing, and so is no lapse.
    pub fn lapses(&self) -> Vec<(Lapse, String)> {
        let ReceiveLibraries {
            current,
            is_default,
            former,
        } = &self.libraries;
        let mut lapses = Vec::new();
        if let Some(library) = current
            && library.commits_without(self.dvn)
        {
            let which = if *is_default {
                "LayerZero's default receive library"
            } else {
                "the receive library"
            };
            let problem = format!(
                "{which} {:#x} does not require our DVN, so a veto stops nothing",
                library.address
            );
            lapses.push((Lapse::NotRequired, problem));
        }
        if let Some(FormerLibrary { library, expiry }) = former
            && library.commits_without(self.dvn)
        {
            let problem = format!(
                "the former receive library {:#x} can commit packets until block {expiry}, without our DVN",
                library.address
            );
            lapses.push((Lapse::OldLibrary, problem));
        }
        let unguarded = self.delegate.guarding.problem();
        lapses.extend(unguarded.map(|problem| (Lapse::NoGuard, problem)));
        lapses
    }
}

impl ReceiveLibraries {
    pub async fn read(dst: ChainAt<'_>, pathway: Pathway) -> Result<Self, Error> {
        let oapp = pathway.receiver_address();
        let eid = pathway.src.0;
        let choice = Endpoint::getReceiveLibraryCall {
            receiver: oapp,
            srcEid: eid,
        };
        let Some(choice) = dst.probe(dst.chain().endpoint, choice).await? else {
            return Ok(Self::default());
        };
        let (old, expiry) = if choice.isDefault {
            let call = Grace::defaultReceiveLibraryTimeoutCall { eid };
            let grace = dst.read_endpoint(call).await?;
            (grace.lib, grace.expiry)
        } else {
            let call = Grace::receiveLibraryTimeoutCall { oapp, eid };
            let grace = dst.read_endpoint(call).await?;
            (grace.lib, grace.expiry)
        };
        let former = if expiry > U256::from(dst.block.number_in_contracts()) {
            let library = Library::read(dst, old, oapp, pathway.src).await?;
            Some(FormerLibrary { library, expiry })
        } else {
            None
        };
        Ok(Self {
            current: Some(Library::read(dst, choice.lib, oapp, pathway.src).await?),
            is_default: choice.isDefault,
            former,
        })
    }

    pub fn addresses(&self) -> impl Iterator<Item = Address> {
        let former = self.former.iter().map(|former| &former.library);
        let all = self.current.iter().chain(former);
        all.map(|library| library.address)
    }
}
