//! Exposure over several hops: which transfers count (`paths`), and how the index holds up against
//! reorgs, restarts and failing nodes (`index`).

mod index;
mod paths;

use alloy::primitives::Address;
use compliance_dvn::devnet::{DemoTransfer, LocalChain, SentDemoTransfer, tokens};

use crate::world::World;

/// Adds a policy that allows 10 tokens of exposure within a day.
fn follow(world: &World, hops: u8, action: &str) {
    let keys = format!("template = 'exposure'\nmax = '10'\nwindow = '1d'\nhops = {hops}");
    world.add_policy("taint", &format!("{keys}\naction = '{action}'"));
}

/// Returns a new account that has 1,000 newly minted tokens.
async fn holder(world: &World, chain: &LocalChain) -> Address {
    let account = Address::random();
    let minting = chain.fund_with_tokens(world.owner, account, tokens(1000));
    minting.await.unwrap();
    account
}

/// Returns a new account that has 1,000 tokens on alpha, and is on the denylist.
async fn listed_holder(world: &World) -> Address {
    let account = holder(world, &world.alpha).await;
    world.devnet.folder().add_to_denylist(account).unwrap();
    account
}

/// Passes whole tokens on through `N` new accounts of one chain, and returns them in order.
async fn pass_on<const N: usize>(chain: &LocalChain, from: Address, whole: u64) -> [Address; N] {
    let accounts = std::array::from_fn(|_| Address::random());
    let mut payer = from;
    for account in accounts {
        chain.pay(payer, account, tokens(whole)).await.unwrap();
        payer = account;
    }
    accounts
}

/// Has an account on alpha bridge one of its own tokens.
async fn bridge_one(world: &World, from: Address) -> SentDemoTransfer {
    let transfer = world.transfer_to(Address::random());
    world.send_transfer(DemoTransfer { from, ..transfer }).await
}
