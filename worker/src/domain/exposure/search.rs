//! Traces one account's funds back to listed addresses.
//!
//! The search finds a path, sends along it as much as its fullest transfer still has room for, and
//! starts again until no path is left. At each account it tries the latest inflow first, which
//! leaves the earlier inflows for the earlier payments. So funds that are only split, joined and
//! passed on are found in full.
//!
//! Funds are not moved from one path to another once they are placed. Where paths cross at accounts
//! that also pay out funds of their own, another placing could therefore give a larger total.

use std::collections::HashMap;

use alloy::primitives::{Address, B256};

use super::{
    Exposure, Graph, Link, Path, Standing, TransferKey,
    graph::{Holder, TransferRef},
};
use crate::domain::{packet::Eid, token_amount::TokenAmount};

/// The most paths that are kept as evidence.
const MAX_PATHS: usize = 10;
/// How many steps a read from the store counts as, since it takes about as long.
const STEPS_PER_READ: u64 = 25;
/// How many steps a search may take for the sake of an exact total, once the total is known to be
/// over the policy's maximum. That is about a millisecond.
const STEPS_FOR_A_TOTAL: u64 = 10_000;

/// Whose exposure is wanted, and within which bounds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Query {
    pub chain: Eid,
    pub account: Address,
    /// The time, in Unix seconds, before which no transfer counts.
    pub since: u64,
    /// The last block of the account's chain that counts.
    pub block: u64,
    /// The length of the longest path that counts.
    pub hops: u8,
    /// A total beyond which the exact amount does not matter.
    pub max: Option<TokenAmount>,
}

/// What the store knows of a transfer, and the graph does not.
#[derive(Clone, Copy, Debug)]
pub struct TransferDetails {
    pub amount: TokenAmount,
    pub tx_hash: B256,
}

/// An account on one chain: the chain's place in the graph, and the account's among its holders.
type HolderRef = (u16, u32);

/// One hop of the path that is being built.
#[derive(Clone, Copy)]
struct Hop {
    payer: HolderRef,
    payee: HolderRef,
    /// The transfer on the payer's chain.
    departure: TransferRef,
    /// The transfer on the payee's chain, which is the same one unless it was bridged.
    arrival: TransferRef,
}

/// A transfer that some path uses.
struct UsedLink {
    link: Link,
    /// The part of its amount that no path carries yet.
    room: TokenAmount,
}

/// Why a search ends before it is complete.
enum Stop<E> {
    OutOfSteps,
    Store(E),
}

/// The state of one search.
struct Search<'a, D> {
    graph: &'a Graph,
    query: Query,
    read_details: D,
    /// For each chain, the number of its transfers that are older than the window.
    too_old: Vec<u32>,
    used: HashMap<TransferRef, UsedLink>,
    /// For an account and a number of hops, the transfer before which no path reaches the account.
    dry_before: HashMap<(HolderRef, u8), u32>,
    /// For an account, a payment of it and a number of hops, how many of the account's inflows are
    /// still worth trying.
    untried: HashMap<(HolderRef, u32, u8), u32>,
    /// The hops of the path that is being built, from the account back to the listed address.
    path: Vec<Hop>,
    steps: u64,
    max_steps: u64,
    found: Exposure,
}

impl Graph {
    /// Works out an account's exposure in at most `max_steps` steps, of which ten thousand take
    /// about a millisecond. The marks must cover the query's hops.
    pub fn exposure<E>(
        &self,
        query: Query,
        max_steps: u64,
        read_details: impl FnMut(TransferKey) -> Result<TransferDetails, E>,
    ) -> Result<Exposure, E> {
        let Some((account, end)) = self.start_of(query) else {
            return Ok(Exposure::default());
        };
        let too_old = self
            .chains
            .iter()
            .map(|chain| chain.count_while(|transfer| u64::from(transfer.time) < query.since));
        let mut search = Search {
            graph: self,
            query,
            read_details,
            too_old: too_old.collect(),
            used: HashMap::new(),
            dry_before: HashMap::new(),
            untried: HashMap::new(),
            path: Vec::new(),
            steps: 0,
            max_steps,
            found: Exposure::default(),
        };
        let mut shortest = None;
        match search.run(account, end, &mut shortest) {
            Ok(()) => {}
            Err(Stop::OutOfSteps) => search.found.at_least = true,
            Err(Stop::Store(error)) => return Err(error),
        }
        Ok(with_shortest_first(search.found, shortest))
    }

    /// The query's account, and the number of its chain's transfers that count. Gives `None` for an
    /// account that no marked transfer has paid.
    fn start_of(&self, query: Query) -> Option<(HolderRef, u32)> {
        let place = self.place_of(query.chain)?;
        let chain = self.chain(place)?;
        let (index, _, holder) = chain.holders.get_full(&query.account)?;
        let account = (place, u32::try_from(index).ok()?);
        (!holder.inflows.is_empty()).then(|| (account, chain.count_up_to(query.block)))
    }

    fn holder(&self, (chain, holder): HolderRef) -> Option<(&Address, &Holder)> {
        self.chain(chain)?.holder(holder)
    }
}

impl<E, D: FnMut(TransferKey) -> Result<TransferDetails, E>> Search<'_, D> {
    /// Finds a shortest path, then all that came directly, and then all the rest.
    fn run(
        &mut self,
        account: HolderRef,
        end: u32,
        shortest: &mut Option<Path>,
    ) -> Result<(), Stop<E>> {
        for hops in 1..=self.query.hops {
            if self.find_path(account, end, hops)? {
                *shortest = Some(self.describe_path()?);
                self.found.hops = Some(hops);
                break;
            }
        }
        while self.find_path(account, end, 1)? {
            self.use_path()?;
            self.found.direct = self.found.amount;
        }
        while self.find_path(account, end, self.query.hops)? {
            self.use_path()?;
        }
        Ok(())
    }

    /// Looks for a path with room, and leaves it in `self.path`.
    fn find_path(&mut self, account: HolderRef, end: u32, hops: u8) -> Result<bool, Stop<E>> {
        self.path.clear();
        let is_found = self.reach(account, end, hops)?;
        self.cut_loops();
        Ok(is_found)
    }

    /// Extends the path back from `payee` to a listed address, by at most `hops` hops, through an
    /// inflow that comes before the transfer `before`.
    fn reach(&mut self, payee: HolderRef, before: u32, hops: u8) -> Result<bool, Stop<E>> {
        let (chain, _) = payee;
        let dry_before = self.dry_before.get(&(payee, hops)).copied().unwrap_or(0);
        let first = dry_before.max(self.first_in_window(chain));
        let Some((_, holder)) = self.graph.holder(payee).filter(|_| first < before) else {
            return Ok(false);
        };
        let payment = (payee, before, hops);
        let mut untried = self.untried.get(&payment).copied().unwrap_or_else(|| {
            let earlier = holder.inflows.partition_point(|it| it.index < before);
            u32::try_from(earlier).unwrap_or(u32::MAX)
        });
        while let Some(inflow) = holder.inflow_before(untried)
            && inflow.index >= first
        {
            self.spend(1)?;
            if inflow.hops > hops {
                untried = inflow.shorter;
                continue;
            }
            let arrival = TransferRef {
                chain,
                index: inflow.index,
            };
            if u64::from(inflow.latest_start) >= self.query.since
                && self.reach_through(arrival, payee, hops)?
            {
                self.untried.insert(payment, untried);
                return Ok(true);
            }
            untried = untried.saturating_sub(1);
        }
        self.dry_before.insert((payee, hops), before);
        Ok(false)
    }

    /// Extends the path by one transfer, and then on to a listed address.
    fn reach_through(
        &mut self,
        arrival: TransferRef,
        payee: HolderRef,
        hops: u8,
    ) -> Result<bool, Stop<E>> {
        let Some((hop, standing)) = self.usable_hop(arrival, payee) else {
            return Ok(false);
        };
        self.path.push(hop);
        let is_found = standing == Standing::Listed
            || self.reach(hop.payer, hop.departure.index, hops.saturating_sub(1))?;
        if !is_found {
            self.path.pop();
        }
        Ok(is_found)
    }

    /// The hop that ends with `arrival`, and its payer's standing. Gives `None` if the hop has no
    /// room left or began before the window.
    fn usable_hop(&self, arrival: TransferRef, payee: HolderRef) -> Option<(Hop, Standing)> {
        let departure = self.graph.departure_of(arrival)?;
        let payer = (departure.chain, self.graph.payer_of(departure)?);
        let (_, holder) = self.graph.holder(payer)?;
        let is_full = |used: &UsedLink| used.room == TokenAmount::default();
        let is_usable = departure.index >= self.first_in_window(departure.chain)
            && !self.used.get(&arrival).is_some_and(is_full);
        let hop = Hop {
            payer,
            payee,
            departure,
            arrival,
        };
        is_usable.then_some((hop, holder.standing))
    }

    fn first_in_window(&self, chain: u16) -> u32 {
        self.too_old.get(usize::from(chain)).copied().unwrap_or(0)
    }

    /// Drops each part of the path that leaves an account and returns to it.
    fn cut_loops(&mut self) {
        let mut kept = Vec::<Hop>::new();
        for hop in self.path.drain(..) {
            if let Some(start) = kept.iter().position(|later| later.payee == hop.payee) {
                kept.truncate(start);
            }
            kept.push(hop);
        }
        self.path = kept;
    }

    /// The path that has been found, with the most that it has room for.
    fn describe_path(&mut self) -> Result<Path, Stop<E>> {
        let mut links = Vec::new();
        let mut rooms = Vec::new();
        for hop in self.path.clone().into_iter().rev() {
            if !self.used.contains_key(&hop.arrival) {
                let link = self.read_link(hop)?;
                let room = link.amount;
                self.used.insert(hop.arrival, UsedLink { link, room });
            }
            if let Some(used) = self.used.get(&hop.arrival) {
                links.push(used.link.clone());
                rooms.push(used.room);
            }
        }
        let amount = rooms.into_iter().min().unwrap_or_default();
        Ok(Path { amount, links })
    }

    /// Sends as much as possible along the path that has been found.
    fn use_path(&mut self) -> Result<(), Stop<E>> {
        let path = self.describe_path()?;
        for hop in &self.path {
            if let Some(used) = self.used.get_mut(&hop.arrival) {
                used.room = used.room.minus(path.amount);
            }
        }
        self.found.amount = self.found.amount.plus(path.amount);
        if self.query.max.is_some_and(|max| self.found.amount > max) {
            self.max_steps = self.max_steps.min(STEPS_FOR_A_TOTAL);
        }
        let paths = &mut self.found.paths;
        let place = paths.partition_point(|other| other.amount >= path.amount);
        paths.insert(place, path);
        paths.truncate(MAX_PATHS);
        Ok(())
    }

    fn read_link(&mut self, hop: Hop) -> Result<Link, Stop<E>> {
        let graph = self.graph;
        let places = || {
            let departure = graph.key_of(hop.departure)?;
            let arrival = graph.key_of(hop.arrival)?;
            let (from, _) = graph.holder(hop.payer)?;
            let (to, _) = graph.holder(hop.payee)?;
            Some((departure, arrival, *from, *to))
        };
        // A hop is made from the graph, so it is always found there. If it were not, an incomplete
        // result is the safe one.
        let (departure, arrival, from, to) = places().ok_or(Stop::OutOfSteps)?;
        self.spend(STEPS_PER_READ)?;
        let received = (self.read_details)(arrival).map_err(Stop::Store)?;
        let sent = if departure == arrival {
            received
        } else {
            (self.read_details)(departure).map_err(Stop::Store)?
        };
        Ok(Link {
            from,
            to,
            src_eid: departure.chain,
            dst_eid: arrival.chain,
            amount: received.amount,
            tx_hash: sent.tx_hash,
        })
    }

    fn spend(&mut self, steps: u64) -> Result<(), Stop<E>> {
        self.steps = self.steps.saturating_add(steps);
        if self.steps > self.max_steps {
            return Err(Stop::OutOfSteps);
        }
        Ok(())
    }
}

/// Puts a shortest path first. `shortest` is added if none of the paths that carry the total is as
/// short.
fn with_shortest_first(mut found: Exposure, shortest: Option<Path>) -> Exposure {
    if let Some(shortest) = shortest {
        let is_as_short = |path: &Path| path.links.len() == shortest.links.len();
        let first = match found.paths.iter().position(is_as_short) {
            Some(place) => found.paths.remove(place),
            None => shortest,
        };
        found.paths.insert(0, first);
        found.paths.truncate(MAX_PATHS);
    }
    found
}
