//! Which packets an endpoint would let through, worked out from its logs.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::{Duration, Instant},
};

use alloy::{
    primitives::{Address, B256, Log},
    sol_types::SolEventInterface,
};

use crate::{chain::bindings::Endpoint::EndpointEvents as Event, domain::packet::PayloadHash};

/// One default block.
const FIRST_PAUSE: Duration = Duration::from_millis(250);
/// A packet that always fails costs one `eth_call` this often, and one whose cause is fixed waits no longer.
const LONGEST_PAUSE: Duration = Duration::from_secs(4);

#[derive(Default)]
pub struct Inbox {
    /// By source eid, sender and receiver.
    channels: BTreeMap<(u32, B256, Address), Channel>,
}

#[derive(Default)]
struct Channel {
    /// Every nonce up to this one has been committed, nilified or skipped.
    gapless: u64,
    beyond_gap: BTreeSet<u64>,
    committed: BTreeMap<u64, Committed>,
}

pub struct Committed {
    pub payload_hash: PayloadHash,
    /// When it was last tried, and how long to leave it from then.
    tried: Option<(Instant, Duration)>,
}

impl Inbox {
    pub fn apply(&mut self, log: &Log) {
        let Ok(Log { data: event, .. }) = Event::decode_log(log) else {
            return;
        };
        match event {
            Event::PacketVerified(event) => {
                let committed = Committed {
                    payload_hash: PayloadHash(event.payloadHash),
                    tried: None,
                };
                let channel =
                    self.channel(event.origin.srcEid, event.origin.sender, event.receiver);
                channel.close(event.origin.nonce);
                channel.committed.insert(event.origin.nonce, committed);
            }
            Event::PacketDelivered(event) => {
                self.channel(event.origin.srcEid, event.origin.sender, event.receiver)
                    .close(event.origin.nonce);
            }
            Event::PacketNilified(event) => self
                .channel(event.srcEid, event.sender, event.receiver)
                .close(event.nonce),
            Event::PacketBurnt(event) => self
                .channel(event.srcEid, event.sender, event.receiver)
                .close(event.nonce),
            Event::InboundNonceSkipped(event) => {
                self.channel(event.srcEid, event.sender, event.receiver)
                    .close(event.nonce);
            }
        }
    }

    /// The committed packets that have no gap before them and are due a try, each channel's in order.
    pub fn due(&mut self) -> impl Iterator<Item = &mut Committed> {
        let open = self
            .channels
            .values_mut()
            .flat_map(|channel| channel.committed.range_mut(..=channel.gapless));
        open.map(|(_, packet)| packet)
            .filter(|packet| packet.tried.is_none_or(|(at, pause)| at.elapsed() >= pause))
    }

    fn channel(&mut self, src: u32, sender: B256, receiver: Address) -> &mut Channel {
        self.channels.entry((src, sender, receiver)).or_default()
    }
}

impl Channel {
    /// Notes that a nonce is no gap, and forgets the payload that it had.
    fn close(&mut self, nonce: u64) {
        self.committed.remove(&nonce);
        if nonce > self.gapless {
            self.beyond_gap.insert(nonce);
        }
        while self.beyond_gap.remove(&self.gapless.saturating_add(1)) {
            self.gapless = self.gapless.saturating_add(1);
        }
    }
}

impl Committed {
    /// Counts a try, and says whether it is the first.
    pub fn count_try(&mut self) -> bool {
        let pause = self.tried.map_or(FIRST_PAUSE, |(_, pause)| {
            pause.saturating_mul(2).min(LONGEST_PAUSE)
        });
        self.tried.replace((Instant::now(), pause)).is_none()
    }
}
