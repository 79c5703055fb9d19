//! A token's transfers on all its chains, with a mark on each transfer that a path can reach.
//!
//! The graph must hold millions of transfers, so it keeps only who paid whom, and when. A search
//! reads the amounts of the few transfers that it uses from the store.
//!
//! The marks come from one pass over the transfers in order. They ignore amounts and the window, so
//! a marked transfer may turn out to carry nothing. An unmarked one never carries anything, and so
//! a clean account is cleared without a search.

use alloy::primitives::Address;
use indexmap::IndexMap;

use crate::domain::packet::{Eid, Guid, Movement};

/// What an account means for the paths that meet it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Standing {
    /// Paths run through the account.
    #[default]
    Plain,
    /// Paths start at the account.
    Listed,
    /// Paths end at the account, as they do at an exchange.
    Stop,
}

/// Where the store keeps a transfer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct TransferKey {
    pub chain: Eid,
    pub block: u64,
    /// The transfer's place among those of its block, from zero.
    pub position: u32,
}

/// A transfer that the graph's 32-bit numbers cannot describe, or that comes out of order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a transfer in block {0} is out of order, or beyond what the index can number")]
pub struct OutOfRange(pub u64);

/// One token's transfers on each of its chains.
#[derive(Default)]
pub struct Graph {
    pub(super) chains: Vec<Chain>,
    /// The two halves of each bridged transfer.
    bridges: IndexMap<Guid, Bridge>,
    /// The length of the longest path that the marks cover.
    hops: u8,
}

/// The transfers on one chain, in the chain's order.
pub(super) struct Chain {
    pub eid: Eid,
    /// The block that [`Transfer::block`] counts from.
    first_block: u64,
    pub holders: IndexMap<Address, Holder>,
    pub transfers: Vec<Transfer>,
    /// How many of the transfers have been considered for a mark.
    considered: u32,
}

/// One transfer, or one half of a bridged transfer.
#[derive(Clone, Copy)]
pub(super) struct Transfer {
    from: PackedEnd,
    to: PackedEnd,
    block: u32,
    /// The block's time in Unix seconds, or a little later.
    pub time: u32,
}

/// Where a transfer starts or ends.
#[derive(Clone, Copy)]
enum End {
    /// A place in the chain's `holders`.
    Holder(u32),
    /// A place in the graph's `bridges`.
    Bridge(u32),
}

/// An [`End`] in four bytes. The highest bit is set for a bridge.
#[derive(Clone, Copy)]
struct PackedEnd(u32);

/// A transfer's chain, and its place among that chain's transfers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct TransferRef {
    pub chain: u16,
    pub index: u32,
}

/// An account on one chain.
#[derive(Default)]
pub(super) struct Holder {
    pub standing: Standing,
    /// The mark that the account's next payment gets, unless it is listed or a stop.
    passes_on: Option<Mark>,
    /// The marked transfers to the account, in order.
    pub inflows: Vec<Inflow>,
}

/// What is known of the paths that end with a transfer.
#[derive(Clone, Copy)]
struct Mark {
    /// No path is shorter than this.
    hops: u8,
    /// No path starts later than this time.
    latest_start: u32,
}

/// A marked transfer to an account. It is packed because nearly every transfer can have one.
#[derive(Clone, Copy)]
#[repr(C, packed)]
pub(super) struct Inflow {
    /// The transfer's place in its chain.
    pub index: u32,
    pub hops: u8,
    pub latest_start: u32,
    /// The number of the account's inflows up to and including the last one with fewer hops. A
    /// search with few hops left thereby skips the many distant payers of a busy account.
    pub shorter: u32,
}

/// A bridged transfer. Each half is known once its chain has been read.
#[derive(Default)]
struct Bridge {
    departure: Option<TransferRef>,
    arrival: Option<TransferRef>,
    /// The departure's mark, which the arrival takes over.
    mark: Option<Mark>,
}

impl PackedEnd {
    const BRIDGE: u32 = 1 << 31;

    fn holder(place: usize) -> Option<Self> {
        let place = u32::try_from(place).ok()?;
        (place < Self::BRIDGE).then_some(Self(place))
    }

    fn bridge(place: usize) -> Option<Self> {
        Self::holder(place).map(|packed| Self(packed.0 | Self::BRIDGE))
    }

    fn unpack(self) -> End {
        match self.0 & Self::BRIDGE {
            0 => End::Holder(self.0),
            _ => End::Bridge(self.0 & !Self::BRIDGE),
        }
    }
}

impl Graph {
    /// Adds a transfer after those that its chain has. Call [`Self::mark_new`] before a search.
    pub fn push(
        &mut self,
        eid: Eid,
        block: u64,
        time: u64,
        movement: Movement,
        standing: impl Fn(Address) -> Standing,
    ) -> Result<(), OutOfRange> {
        if self.place_of(eid).is_none() {
            self.chains.push(Chain::new(eid, block));
        }
        self.try_push(eid, block, time, movement, standing)
            .ok_or(OutOfRange(block))
    }

    fn try_push(
        &mut self,
        eid: Eid,
        block: u64,
        time: u64,
        movement: Movement,
        standing: impl Fn(Address) -> Standing,
    ) -> Option<()> {
        let place = self.place_of(eid)?;
        let chain = self.chains.get_mut(usize::from(place))?;
        if chain.transfers.is_empty() {
            chain.first_block = block;
        }
        let block = u32::try_from(block.checked_sub(chain.first_block)?).ok()?;
        if chain
            .transfers
            .last()
            .is_some_and(|last| last.block > block)
        {
            return None;
        }
        let time = u32::try_from(time).ok()?;
        let index = u32::try_from(chain.transfers.len()).ok()?;
        let this = Some(TransferRef {
            chain: place,
            index,
        });

        let mut holder = |address| {
            let entry = chain.holders.entry(address);
            let place = entry.index();
            entry.or_insert_with(|| Holder {
                standing: standing(address),
                ..Holder::default()
            });
            PackedEnd::holder(place)
        };
        let (from, to) = match movement {
            Movement::Transfer { from, to } => (holder(from)?, holder(to)?),
            Movement::Departure { payer, guid } => {
                let entry = self.bridges.entry(guid);
                let ends = (holder(payer)?, PackedEnd::bridge(entry.index())?);
                entry.or_default().departure = this;
                ends
            }
            Movement::Arrival { guid, recipient } => {
                let entry = self.bridges.entry(guid);
                let ends = (PackedEnd::bridge(entry.index())?, holder(recipient)?);
                entry.or_default().arrival = this;
                ends
            }
        };
        chain.transfers.push(Transfer {
            from,
            to,
            block,
            time,
        });
        Some(())
    }

    /// Drops a chain's transfers after `block`, as a reorg requires.
    pub fn truncate(&mut self, eid: Eid, block: u64) {
        let Some(place) = self.place_of(eid) else {
            return;
        };
        let Some(chain) = self.chains.get_mut(usize::from(place)) else {
            return;
        };
        let kept = chain.count_up_to(block);
        if kept as usize == chain.transfers.len() {
            return;
        }
        chain.transfers.truncate(kept as usize);
        let is_dropped = |half: &mut TransferRef| half.chain == place && half.index >= kept;
        for bridge in self.bridges.values_mut() {
            bridge.departure.take_if(is_dropped);
            bridge.arrival.take_if(is_dropped);
        }
        self.mark_all();
    }

    /// Makes the marks anew, for paths of up to `hops` hops.
    pub fn cover(&mut self, hops: u8) {
        self.hops = hops;
        self.mark_all();
    }

    /// Applies new lists, and makes the marks cover paths of up to `hops` hops.
    pub fn apply_lists(&mut self, hops: u8, standing: impl Fn(Address) -> Standing) {
        let mut has_changed = std::mem::replace(&mut self.hops, hops) != hops;
        for chain in &mut self.chains {
            for (address, holder) in &mut chain.holders {
                let standing = standing(*address);
                has_changed |= std::mem::replace(&mut holder.standing, standing) != standing;
            }
        }
        if has_changed {
            self.mark_all();
        }
    }

    /// Marks the transfers that have been added since the last call. Returns whether that changed
    /// what is known of earlier ones, as it does when a bridged transfer's source was read last.
    pub fn mark_new(&mut self) -> bool {
        let has_late_departure = self.mark_in_order();
        if has_late_departure {
            self.mark_all();
        }
        has_late_departure
    }

    fn mark_all(&mut self) {
        for chain in &mut self.chains {
            chain.considered = 0;
            for holder in chain.holders.values_mut() {
                holder.passes_on = None;
                holder.inflows.clear();
            }
        }
        self.bridges
            .values_mut()
            .for_each(|bridge| bridge.mark = None);
        self.mark_in_order();
        let holders = self
            .chains
            .iter_mut()
            .flat_map(|it| it.holders.values_mut());
        holders.for_each(|holder| holder.inflows.shrink_to_fit());
    }

    /// Considers each chain's transfers in order, and each departure before its arrival. Returns
    /// whether a marked departure came after its arrival had been considered.
    fn mark_in_order(&mut self) -> bool {
        let mut has_late_departure = false;
        loop {
            let mut has_progressed = false;
            let mut waiting = None;
            for place in (0..).take(self.chains.len()) {
                while let Some(next) = self.next_to_consider(place) {
                    if self.departure_of(next).is_some_and(|departure| {
                        departure != next && !self.is_considered(departure)
                    }) {
                        waiting = Some(next);
                        break;
                    }
                    has_late_departure |= self.consider(next) == Some(true);
                    has_progressed = true;
                }
            }
            match waiting {
                None => return has_late_departure,
                Some(_) if has_progressed => {}
                // Chains can wait for each other only while one of them is on a fork that a reorg
                // has dropped. Undoing that reorg makes the marks anew.
                Some(arrival) => drop(self.consider(arrival)),
            }
        }
    }

    fn next_to_consider(&self, place: u16) -> Option<TransferRef> {
        let chain = self.chain(place)?;
        let next = TransferRef {
            chain: place,
            index: chain.considered,
        };
        ((next.index as usize) < chain.transfers.len()).then_some(next)
    }

    fn is_considered(&self, transfer: TransferRef) -> bool {
        self.chain(transfer.chain)
            .is_some_and(|chain| transfer.index < chain.considered)
    }

    /// Marks one transfer, if a path can end with it. Returns `Some(true)` for a marked departure
    /// whose arrival has been considered already.
    fn consider(&mut self, this: TransferRef) -> Option<bool> {
        let chain = self.chains.get_mut(usize::from(this.chain))?;
        chain.considered = this.index.saturating_add(1);
        let transfer = *chain.transfers.get(this.index as usize)?;
        let mark = match transfer.from.unpack() {
            End::Bridge(bridge) => self.bridges.get_index(bridge as usize)?.1.mark?,
            End::Holder(payer) => chain.holder(payer)?.1.mark_for_payment(transfer.time)?,
        };
        match transfer.to.unpack() {
            End::Holder(payee) => {
                let (_, payee) = chain.holders.get_index_mut(payee as usize)?;
                payee.receive(this.index, mark, self.hops);
                Some(false)
            }
            End::Bridge(bridge) => {
                let (_, bridge) = self.bridges.get_index_mut(bridge as usize)?;
                bridge.mark = Some(mark);
                let arrival = bridge.arrival?;
                Some(self.is_considered(arrival))
            }
        }
    }

    /// The number of transfers on all chains. A bridged transfer counts on both of its chains.
    pub fn transfers(&self) -> usize {
        self.chains.iter().map(|chain| chain.transfers.len()).sum()
    }

    /// The accounts with the most transfers that paths still run through, each with its chain and
    /// its number of transfers. The busiest comes first.
    pub fn busiest(&self, count: usize) -> Vec<(u64, Eid, Address)> {
        let mut busiest = Vec::new();
        for chain in &self.chains {
            let mut transfers = vec![0_u64; chain.holders.len()];
            for end in chain.transfers.iter().flat_map(|it| [it.from, it.to]) {
                if let End::Holder(holder) = end.unpack()
                    && let Some(tally) = transfers.get_mut(holder as usize)
                {
                    *tally = tally.saturating_add(1);
                }
            }
            let each = chain.holders.iter().zip(transfers);
            let plain = each.filter(|((_, holder), _)| holder.standing == Standing::Plain);
            busiest.extend(plain.map(|((address, _), tally)| (tally, chain.eid, *address)));
            busiest.sort_unstable_by(|a, b| b.cmp(a));
            busiest.truncate(count);
        }
        busiest
    }

    pub(super) fn place_of(&self, eid: Eid) -> Option<u16> {
        let place = self.chains.iter().position(|chain| chain.eid == eid)?;
        u16::try_from(place).ok()
    }

    pub(super) fn chain(&self, place: u16) -> Option<&Chain> {
        self.chains.get(usize::from(place))
    }

    fn transfer(&self, transfer: TransferRef) -> Option<&Transfer> {
        self.chain(transfer.chain)?
            .transfers
            .get(transfer.index as usize)
    }

    /// The transfer by which the funds left their payer. That is the departure for a bridged
    /// transfer's arrival, and otherwise the transfer itself.
    pub(super) fn departure_of(&self, transfer: TransferRef) -> Option<TransferRef> {
        match self.transfer(transfer)?.from.unpack() {
            End::Holder(_) => Some(transfer),
            End::Bridge(bridge) => self.bridges.get_index(bridge as usize)?.1.departure,
        }
    }

    /// The place of a transfer's payer among its chain's holders. An arrival has none.
    pub(super) fn payer_of(&self, transfer: TransferRef) -> Option<u32> {
        match self.transfer(transfer)?.from.unpack() {
            End::Holder(payer) => Some(payer),
            End::Bridge(_) => None,
        }
    }

    pub(super) fn key_of(&self, transfer: TransferRef) -> Option<TransferKey> {
        let chain = self.chain(transfer.chain)?;
        let block = self.transfer(transfer)?.block;
        let earlier = chain.count_while(|other| other.block < block);
        Some(TransferKey {
            chain: chain.eid,
            block: chain.first_block.checked_add(block.into())?,
            position: transfer.index.checked_sub(earlier)?,
        })
    }
}

impl Chain {
    fn new(eid: Eid, first_block: u64) -> Self {
        Self {
            eid,
            first_block,
            holders: IndexMap::new(),
            transfers: Vec::new(),
            considered: 0,
        }
    }

    pub fn holder(&self, place: u32) -> Option<(&Address, &Holder)> {
        self.holders.get_index(place as usize)
    }

    /// The number of transfers up to and including a block.
    pub fn count_up_to(&self, block: u64) -> u32 {
        self.count_while(|it| self.first_block.saturating_add(it.block.into()) <= block)
    }

    /// The number of transfers, from the first, of which `is_early` holds.
    pub fn count_while(&self, is_early: impl Fn(&Transfer) -> bool) -> u32 {
        u32::try_from(self.transfers.partition_point(is_early)).unwrap_or(u32::MAX)
    }
}

impl Holder {
    /// The mark of a payment that the account makes now.
    fn mark_for_payment(&self, time: u32) -> Option<Mark> {
        match self.standing {
            Standing::Plain => self.passes_on,
            Standing::Stop => None,
            Standing::Listed => Some(Mark {
                hops: 1,
                latest_start: time,
            }),
        }
    }

    /// Records a marked transfer to the account. Its payments are marked from now on, unless that
    /// would make a path of more than `max_hops`.
    fn receive(&mut self, index: u32, mark: Mark, max_hops: u8) {
        let mut shorter = u32::try_from(self.inflows.len()).unwrap_or(u32::MAX);
        while let Some(earlier) = self.inflow_before(shorter)
            && earlier.hops >= mark.hops
        {
            shorter = earlier.shorter;
        }
        self.inflows.push(Inflow {
            index,
            hops: mark.hops,
            latest_start: mark.latest_start,
            shorter,
        });
        if mark.hops < max_hops {
            let hops = mark.hops.saturating_add(1);
            let known = self.passes_on.unwrap_or(Mark { hops, ..mark });
            self.passes_on = Some(Mark {
                hops: known.hops.min(hops),
                latest_start: known.latest_start.max(mark.latest_start),
            });
        }
    }

    /// The last of the account's first `count` inflows.
    pub fn inflow_before(&self, count: u32) -> Option<Inflow> {
        self.inflows.get(count.checked_sub(1)? as usize).copied()
    }
}
