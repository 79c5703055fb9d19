//! Scenarios for a Stargate bus, which unrelated users board in separate transactions, and which
//! carries all their transfers in one packet.

use alloy::primitives::{
    Address, B256,
    aliases::{U72, U80},
};
use compliance_dvn::devnet::{SentDemoTransfer, TransferOutcome};
use serde_json::json;

use super::{
    oapps::{Emitter, MockOApp, oft_sent},
    wallets::{EntryPoint, step, transact},
};
use crate::world::{Router, World};

alloy::sol! {
    event BusRode(uint32 dstEid, uint72 ticketId, uint80 fare, bytes passenger);
    event BusDriven(uint32 dstEid, uint72 startTicketId, uint8 count, bytes32 guid);
}

/// A mock of Stargate's bus from alpha to beta.
struct MockBus<'a> {
    world: &'a World,
    messaging: MockOApp,
    pool: Emitter,
    /// The encoded passengers, indexed by ticket id.
    passengers: Vec<Vec<u8>>,
    driven: usize,
}

impl MockBus<'_> {
    /// Boards a transfer from `from` to `to`, in a transaction that emits `BusRode` and `OFTSent`.
    async fn ride(&mut self, from: Address, to: Address) {
        let steps = self.boarding(from, to);
        let world = self.world;
        world
            .call_router(world.user, self.messaging.router, steps)
            .await;
    }

    /// Adds a passenger, and returns the router steps that emit the events of its boarding.
    fn boarding(&mut self, from: Address, to: Address) -> Vec<Router::Step> {
        let world = self.world;
        let ticket = U72::from(self.passengers.len());
        let passenger = self.add_passenger(to).into();
        let rode = BusRode {
            dstEid: world.beta.spec.eid.0,
            ticketId: ticket,
            fare: U80::ONE,
            passenger,
        };
        vec![
            self.messaging.emit(&rode),
            self.pool.emit(&oft_sent(B256::ZERO, from)),
        ]
    }

    /// Adds a passenger for the recipient `to` without emitting any event, and returns the encoded
    /// passenger.
    fn add_passenger(&mut self, to: Address) -> Vec<u8> {
        let passenger = [&[0, 13], &to.into_word()[..], &1u64.to_be_bytes(), &[0]].concat();
        self.passengers.push(passenger.clone());
        passenger
    }

    /// Sends one packet with all the passengers that have boarded since the previous packet.
    async fn drive(&mut self) -> SentDemoTransfer {
        let first = std::mem::replace(&mut self.driven, self.passengers.len());
        let aboard = &self.passengers[first..];
        let dst = self.world.beta.spec.eid.0;
        let message = [&[2][..], &[0; 32], &aboard.concat()].concat();
        let driven = |guid| BusDriven {
            dstEid: dst,
            startTicketId: U72::from(first),
            count: aboard.len() as u8,
            guid,
        };
        self.messaging
            .send(self.world, &message, |guid| {
                vec![self.messaging.emit(&driven(guid))]
            })
            .await
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn one_listed_passenger_or_rider_holds_the_whole_bus() {
    let mut world = World::new().await;
    // Even so, the driver stands in for no rider.
    let settings = json!({"format": "stargate", "origin_as_sender": true});
    let messaging = MockOApp::with(&world, settings).await;
    let pool = Emitter::new(&world).await;
    let passenger = world.listed();
    let rider = world.listed();
    let clean = Address::random;
    world.start();
    let mut line = MockBus {
        world: &world,
        messaging,
        pool,
        passengers: Vec::new(),
        driven: 0,
    };

    line.ride(clean(), clean()).await;
    line.ride(clean(), passenger).await;
    let with_passenger = line.drive().await;

    line.ride(clean(), clean()).await;
    line.ride(rider, clean()).await;
    line.ride(clean(), clean()).await;
    // The riders are further back than the first page of the search.
    world.alpha.node.mine(300).await.unwrap();
    let with_rider = line.drive().await;

    line.ride(clean(), clean()).await;
    line.add_passenger(clean());
    let with_stowaway = line.drive().await;

    line.ride(clean(), clean()).await;
    line.ride(clean(), clean()).await;
    let next = line.drive().await;

    world
        .expect_caught(
            &with_passenger,
            TransferOutcome::Held,
            "recipient",
            passenger,
        )
        .await;
    world
        .expect_caught(&with_rider, TransferOutcome::Held, "sender", rider)
        .await;
    world
        .expect_because(&with_stowaway, TransferOutcome::Held, "ticket")
        .await;
    world.expect_delivered(&next).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_listed_smart_account_or_target_behind_a_rider_holds_the_bus() {
    let mut world = World::new().await;
    let messaging = MockOApp::new(&world, "stargate").await;
    let router = messaging.router;
    let pool = Emitter::new(&world).await;
    let target = world.router().await;
    let entry_point = EntryPoint::published(&world).await;
    let account = entry_point.account().await;
    for address in [account, target] {
        world.devnet.folder().add_to_denylist(address).unwrap();
    }
    let mut line = MockBus {
        world: &world,
        messaging,
        pool,
        passengers: Vec::new(),
        driven: 0,
    };

    let steps = line.boarding(router, Address::random());
    let operation = entry_point
        .operation(account, None, step(router, &Router::runCall { steps }))
        .await;
    transact(&world, entry_point.bundle(vec![operation])).await;
    let with_account = line.drive().await;

    let steps = line.boarding(router, Address::random());
    world
        .call_router(
            world.user,
            target,
            vec![step(router, &Router::runCall { steps })],
        )
        .await;
    let with_target = line.drive().await;
    world.start();

    world
        .expect_caught(&with_account, TransferOutcome::Held, "origin", account)
        .await;
    world
        .expect_caught(&with_target, TransferOutcome::Held, "call", target)
        .await;
}
