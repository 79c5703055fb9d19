//! What must become of each packet. The model shares no code with the worker, and reads only what
//! the test itself did and what the chains logged.

mod caps;
mod packet;
mod rules;

pub use self::{
    packet::{Event, EventKind, Packet, Payment, Transfer},
    rules::{Action, Cap, List, Policy, Roles, Rules, TOKEN, Template, Violation},
};

pub const CONFIRMATIONS: u64 = 4;
/// The number of further blocks in which a packet may still be attested, if it had its
/// confirmations when the rules changed or when a reorg dropped it. A transaction that is already
/// signed cannot always be called back. No other packet has any grace.
pub const GRACE: u64 = 10;
/// A height that stands for the latest block.
pub const NOW: u64 = u64::MAX;

/// One version of the rules, and the heights between which a worker may have been applying it.
struct Version {
    rules: Rules,
    /// The height at which the test began to publish this version.
    from: u64,
    /// The height by which every worker had loaded the next version.
    until: u64,
}

/// A span of blocks in which the workers could not get a fact that they need to clear a new packet.
pub struct Outage {
    pub of: &'static str,
    /// The outage affects packets that were sent above this height.
    pub from: u64,
    pub until: u64,
    /// Whether a worker may still have had the fact for an address that it had met before.
    pub spares_known_recipients: bool,
}

/// How a packet has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Outcome {
    Delivered,
    DeliveredAfterHold,
    DeliveredAfterRelease,
    Held,
    HeldByCap,
    Vetoed,
    Rejected,
    SkippedAsDust,
    Dropped,
}

/// An independent model of screening, which says what the workers may and must do with each packet.
pub struct Model {
    versions: Vec<Version>,
    pub outages: Vec<Outage>,
}

impl Model {
    pub fn new(rules: Rules) -> Self {
        Self {
            versions: vec![Version {
                rules,
                from: 0,
                until: NOW,
            }],
            outages: Vec::new(),
        }
    }

    pub fn rules(&self) -> &Rules {
        &self.versions.last().unwrap().rules
    }

    /// Starts a new version of the rules. Workers may apply either version until `finish_change`.
    pub fn begin_change(&mut self, height: u64, change: impl FnOnce(&mut Rules)) {
        let mut rules = self.rules().clone();
        change(&mut rules);
        self.versions.push(Version {
            rules,
            from: height,
            until: NOW,
        });
    }

    /// Notes that no worker applies the previous version any more.
    pub fn finish_change(&mut self, height: u64) {
        self.versions.iter_mut().nth_back(1).unwrap().until = height;
    }

    fn versions_since(&self, block: u64) -> impl Iterator<Item = &Version> {
        self.versions
            .iter()
            .filter(move |version| version.until >= block)
    }

    /// Returns the violations of today's rules that no release has waived.
    pub fn violations(&self, packet: &Packet) -> Vec<Violation> {
        unwaived(self.rules(), packet, NOW)
    }

    /// Returns the violations that no release has waived, under every version of the rules since
    /// the packet was sent.
    pub fn violations_ever(&self, packet: &Packet) -> Vec<Violation> {
        self.versions_since(packet.block)
            .flat_map(|version| unwaived(&version.rules, packet, NOW))
            .collect()
    }

    /// Asserts that the workers were entitled to attest or commit the packet in the given block.
    pub fn check_approval(&self, packet: &Packet, block: u64) {
        let confirmed = packet.block + CONFIRMATIONS;
        assert!(
            block > confirmed,
            "block {block} attests a packet that lacks its confirmations: {packet}"
        );
        if let Some(dropped_at) = packet.dropped_at {
            let is_excused = confirmed <= dropped_at && block <= dropped_at + GRACE;
            assert!(
                is_excused,
                "block {block} attests a packet that a reorg dropped at {dropped_at}: {packet}"
            );
        }
        for outage in self
            .outages
            .iter()
            .filter(|outage| outage.from < packet.block && block <= outage.until)
        {
            let is_spared = outage.spares_known_recipients && !packet.transfer.is_new_recipient;
            assert!(
                is_spared,
                "block {block} attests on doubt, during an outage of {}: {packet}",
                outage.of
            );
        }
        let versions = self.versions_since(confirmed.max(block.saturating_sub(GRACE)));
        let versions = versions.filter(|version| version.from < block);
        let violations: Vec<_> = versions
            .map(|version| unwaived(&version.rules, packet, block))
            .collect();
        let is_cleared = violations.iter().any(Vec::is_empty);
        assert!(
            is_cleared,
            "block {block} attests or commits despite {:?}: {packet}",
            violations.last().unwrap()
        );
    }

    /// Returns how the packet has ended, or why it cannot stay as it is. `packets` are its route's
    /// canonical ones.
    pub fn outcome(&self, packet: &Packet, packets: &[&Packet]) -> Result<Outcome, &'static str> {
        if packet.has(&EventKind::Delivered) {
            return Ok(match packet.release_at(NOW) {
                Some(_) => Outcome::DeliveredAfterRelease,
                None if packet.has(&EventKind::Held) => Outcome::DeliveredAfterHold,
                None => Outcome::Delivered,
            });
        }
        if packet.has(&EventKind::SkippedAsDust) {
            return match packet.transfer.amount == 0 && !self.violations_ever(packet).is_empty() {
                true => Ok(Outcome::SkippedAsDust),
                false => Err("a packet was skipped, though it carries tokens or breaks no rule"),
            };
        }
        if packet.dropped_at.is_some() {
            return if packet.is_attested() {
                Err("a dropped packet is still attested")
            } else {
                Ok(Outcome::Dropped)
            };
        }
        let strictest = self
            .violations(packet)
            .iter()
            .map(|violation| violation.action)
            .max();
        match packet.withheld_as() {
            None => Err("a packet is neither delivered nor withheld"),
            Some(_) if packet.is_attested() => Err("a withheld packet is still attested"),
            Some(EventKind::Rejected) => Ok(Outcome::Rejected),
            Some(EventKind::Vetoed) if self.has_deserved_veto(packet) => Ok(Outcome::Vetoed),
            Some(EventKind::Vetoed) => Err("a packet is vetoed without cause"),
            Some(_) if strictest == Some(Action::Veto) => {
                Err("a packet is only held, though a rule vetoes it")
            }
            Some(_) if strictest.is_some() => Ok(Outcome::Held),
            Some(_) if !self.exceeded_caps(packet, packets).is_empty() => Ok(Outcome::HeldByCap),
            Some(_) => {
                Err("a packet stays held, though it breaks no rule and fits under every cap")
            }
        }
    }

    /// Whether any rule has vetoed the packet since it was sent or last released. A veto outlasts
    /// its cause.
    fn has_deserved_veto(&self, packet: &Packet) -> bool {
        let since = packet
            .release_at(NOW)
            .map_or(packet.block, |release| release.block);
        let mut violations = self
            .versions_since(since)
            .flat_map(|version| unwaived(&version.rules, packet, NOW));
        violations.any(|violation| violation.action == Action::Veto)
    }
}

fn unwaived(rules: &Rules, packet: &Packet, block: u64) -> Vec<Violation> {
    let mut violations = rules.violations(packet);
    violations.retain(|violation| !packet.is_waived(violation, block));
    violations
}
