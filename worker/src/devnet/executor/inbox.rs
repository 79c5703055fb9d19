//! Works out from an endpoint's logs which committed packets can be delivered.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::{Duration, Instant},
};

use alloy::{
    primitives::{Address, B256, Log},
    sol_types::SolEventInterface,
};

use crate::{chain::bindings::Endpoint::EndpointEvents as Event, domain::packet::PayloadHash};

/// The pause after a packet's first delivery attempt: one default block time. It doubles with each
/// further attempt.
const FIRST_PAUSE: Duration = Duration::from_millis(250);
/// The longest pause between attempts. A packet that always fails costs one `eth_call` this often,
/// and one whose cause is fixed waits no longer than this.
const LONGEST_PAUSE: Duration = Duration::from_secs(4);

/// The inbound channels of one endpoint, rebuilt from its logs.
#[derive(Default)]
pub struct Inbox {
    /// The channels, keyed by source eid, sender and receiver.
    channels: BTreeMap<(u32, B256, Address), Channel>,
}

/// The inbound nonces of one pathway. The endpoint delivers a packet only when no nonce before it
/// is missing.
#[derive(Default)]
struct Channel {
    /// Every nonce up to this one has been committed, nilified or skipped.
    gapless: u64,
    /// The nonces that have been committed, nilified or skipped beyond the first gap.
    beyond_gap: BTreeSet<u64>,
    /// The packets that are committed and not delivered, by nonce.
    committed: BTreeMap<u64, Committed>,
}

/// A committed packet that awaits delivery.
pub struct Committed {
    pub payload_hash: PayloadHash,
    /// When delivery was last attempted, and how long to wait from then.
    tried: Option<(Instant, Duration)>,
}

impl Inbox {
    /// Updates the channels with one of the endpoint's logs. Logs of other events are ignored.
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

    /// The committed packets that have no gap before them and are due a delivery attempt, each
    /// channel's in nonce order.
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
    /// Notes that a nonce is no longer a gap, and forgets the payload hash that it had.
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
    /// Records a delivery attempt and lengthens the pause before the next. Returns whether this is
    /// the first attempt.
    pub fn record_attempt(&mut self) -> bool {
        let pause = self.tried.map_or(FIRST_PAUSE, |(_, pause)| {
            pause.saturating_mul(2).min(LONGEST_PAUSE)
        });
        self.tried.replace((Instant::now(), pause)).is_none()
    }
}
