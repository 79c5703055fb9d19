//! The model of `periodic_volume`. Timing decides which packets fit under a cap, so the model
//! checks only each window's total.

use super::{Cap, EventKind, Model, NOW, Packet};

impl Model {
    /// Asserts that no window of one route's canonical packets holds more than its cap, releases
    /// and exemptions aside.
    pub fn check_caps(&self, packets: &[&Packet]) {
        for (name, cap) in self.rules().caps() {
            let is_excused = |packet: &Packet| {
                let mut versions = self.versions_since(packet.block);
                is_waived(packet, name) || versions.any(|it| it.rules.lifts(name, None, packet))
            };
            for last in packets
                .iter()
                .filter(|packet| is_committed(packet) && !is_excused(packet))
            {
                // A release or an exemption may overfill a window, but the packets that are sent
                // afterwards must count it.
                let counts = |packet: &&Packet| match packet.block_of(&EventKind::Committed) {
                    Some(committed) => !is_excused(packet) || committed < last.block,
                    None => false,
                };
                let window: Vec<_> = window(packets, cap, last, last.time)
                    .filter(counts)
                    .collect();
                let total: u64 = window.iter().map(|packet| packet.transfer.amount).sum();
                let filled = window
                    .iter()
                    .filter_map(|packet| packet.block_of(&EventKind::Committed))
                    .max()
                    .unwrap();
                let max = self.highest_cap(name, last.block, filled);
                let nonces: Vec<_> = window.iter().map(|packet| packet.nonce).collect();
                assert!(
                    total <= max,
                    "`{name}` let {total} through, over its cap of {max}: nonces {nonces:?}, {last}"
                );
            }
        }
    }

    /// Returns the name of each cap under which the packet does not fit beside all that has been
    /// committed.
    pub fn exceeded_caps(&self, packet: &Packet, packets: &[&Packet]) -> Vec<&'static str> {
        let is_exceeded = |cap: Cap| {
            let is_near = |other: &&Packet| other.time.abs_diff(packet.time) < cap.seconds;
            let near = packets.iter().copied().filter(is_near);
            let near: Vec<_> = near
                .filter(|other| is_committed(other) || other.guid == packet.guid)
                .collect();
            let mut ends = near
                .iter()
                .map(|other| other.time)
                .filter(|end| *end >= packet.time);
            ends.any(|end| {
                window(&near, cap, packet, end)
                    .map(|other| other.transfer.amount)
                    .sum::<u64>()
                    > cap.max
            })
        };
        let binding = self.rules().caps().filter(|(name, _)| {
            !is_waived(packet, name) && !self.rules().lifts(name, None, packet)
        });
        binding
            .filter(|(_, cap)| is_exceeded(*cap))
            .map(|(name, _)| name)
            .collect()
    }

    /// Returns the highest value that the named cap had at any time between two blocks.
    fn highest_cap(&self, name: &str, first: u64, last: u64) -> u64 {
        let versions = self
            .versions_since(first)
            .filter(|version| version.from < last);
        let caps = versions.flat_map(|version| version.rules.caps());
        caps.filter(|(other, _)| *other == name)
            .map(|(_, cap)| cap.max)
            .max()
            .unwrap()
    }
}

/// Returns the packets that share a total with `member`, in the window that ends at the given time.
fn window<'a>(
    packets: &[&'a Packet],
    cap: Cap,
    member: &Packet,
    end: u64,
) -> impl Iterator<Item = &'a Packet> {
    packets.iter().copied().filter(move |packet| {
        let is_inside = packet.time <= end && end < packet.time + cap.seconds;
        is_inside && (!cap.per_payer || packet.transfer.payer == member.transfer.payer)
    })
}

fn is_committed(packet: &Packet) -> bool {
    packet.has(&EventKind::Committed)
}

/// Whether the reviewer has waived the named cap for this packet.
fn is_waived(packet: &Packet, name: &str) -> bool {
    packet.waived_at(NOW).any(|reason| reason.contains(name))
}
