//! The readiness and metrics of a running worker, for `/readyz` and `/metrics`. Nothing here makes
//! a request to a chain.

use std::{
    sync::{Arc, Mutex, PoisonError},
    time::{Duration, Instant, SystemTime},
};

use alloy::primitives::B256;

use super::{EnforcedRoute, ReportedLapse, Route, WorkerChain};
use crate::{
    chain::Reader,
    domain::{alert::Lapse, case::SignedAction, clock::Timestamp, packet::Eid, text::Printable},
    lists::{ConcernKind, List},
    screening::Engine,
    store,
    store::Store,
    telemetry::{metrics, metrics::Scrape},
};

/// How long one round of a loop may take before the loop counts as stalled. This is far more than a
/// round takes even when each of its requests times out.
const LONGEST_ROUND: Duration = Duration::from_secs(300);

/// The time at which a task's loop last began a round.
pub(super) struct Heartbeat(Mutex<Instant>);

impl Heartbeat {
    pub fn new() -> Self {
        Self(Mutex::new(Instant::now()))
    }

    pub fn beat(&self) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Instant::now();
    }

    /// Whether the loop is overdue. `rest` is how long it sleeps between rounds.
    fn has_stopped(&self, rest: Duration) -> bool {
        let last_beat = *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        last_beat.elapsed() > LONGEST_ROUND.saturating_add(rest)
    }
}

/// A view of a running worker's state, from which the API reports readiness and metrics.
#[derive(Clone)]
pub struct Health {
    pub(super) chains: Vec<Arc<WorkerChain>>,
    pub(super) routes: Vec<Arc<Route>>,
    /// The routes that have a settler. An observer has none.
    pub(super) enforced_routes: Vec<Arc<EnforcedRoute>>,
    pub engine: Engine,
    pub readers: Vec<Arc<Reader>>,
    /// The worker's own connection, which is the only one that writes.
    pub(super) store: Store,
    /// The label of each webhook, and its key in the store.
    pub(super) webhooks: Vec<(String, B256)>,
}

impl Health {
    /// Adds a reviewer's signed action to the trail. The API gets no other way to write.
    pub fn record_case_action(&self, action: &SignedAction) -> Result<(), store::Error> {
        let approvals_required = self.engine.deployment.review_approvals;
        self.store.record_case_action(action, approvals_required)
    }

    /// Whether the verdicts are carried out, and not only observed.
    pub fn is_enforcing(&self) -> bool {
        !self.enforced_routes.is_empty()
    }

    /// The reasons why a packet that should pass might not be attested now, or one that should not
    /// might be delivered. Empty when the worker is ready.
    pub fn readiness_problems(&self) -> Vec<String> {
        let (lists, now) = self.engine.lists.now();
        let mut troubles = lists.doubts(now);
        for chain in &self.chains {
            let fault = chain.watcher_error.borrow().clone();
            let unread = || {
                chain
                    .indexed_head()
                    .is_none()
                    .then(|| "it has not been read up to its head yet".to_owned())
            };
            let unchecked = || {
                let is_checked = !self.is_enforcing() || chain.enforcement.borrow().is_checked;
                (!is_checked).then(|| "whether screening is enforced is not known".to_owned())
            };
            let unknown = lost_quorum(chain).or(fault).or_else(unread);
            let found = [unknown.or_else(unchecked), chain.stall()];
            troubles.extend(
                found
                    .into_iter()
                    .flatten()
                    .map(|problem| format!("{}: {problem}", chain.reader.name())),
            );
            troubles.extend(self.policy_doubt(chain));
        }
        troubles.extend(self.enforced_routes.iter().filter_map(|route| {
            match *route.halted.borrow() {
                Some(is_halted) => is_halted.then(|| route.halt_notice()),
                // A chain that has not been read is reported once, and not for each route into it.
                None => route
                    .dst
                    .indexed_head()
                    .map(|_| format!("{}: whether it is halted is not known yet", route.name())),
            }
        }));
        troubles.extend(self.stalled_loops());
        troubles
            .iter()
            .map(|problem| Printable(problem).to_string())
            .chain(self.lapses().into_iter().map(|lapse| lapse.problem))
            .collect()
    }

    /// The lapses of enforcement that last now.
    pub fn lapses(&self) -> Vec<ReportedLapse> {
        let chains = self.chains.iter();
        chains
            .flat_map(|chain| chain.enforcement.borrow().lapses.clone())
            .collect()
    }

    /// The source and the destination of each route whose attestations are halted.
    pub fn halted_routes(&self) -> Vec<(Eid, Eid)> {
        let routes = self.enforced_routes.iter();
        let halted = routes.filter(|route| *route.halted.borrow() == Some(true));
        halted.map(|it| (it.src.eid(), it.dst.eid())).collect()
    }

    /// Whether the store has every packet that the chain `source` has sent, except those of the
    /// last few seconds.
    pub fn has_caught_up(&self, source: Eid) -> bool {
        self.chains.iter().any(|chain| {
            chain.eid() == source
                && chain.indexed_head().is_some()
                && chain.watcher_error.borrow().is_none()
        })
    }

    /// Why the policy set for packets from `chain` may be incomplete, if it may be.
    fn policy_doubt(&self, chain: &WorkerChain) -> Option<String> {
        self.engine.policies.current(chain.eid()).doubt.clone()
    }

    /// Describes each watcher, screener and settler whose heartbeat has stopped.
    fn stalled_loops(&self) -> Vec<String> {
        let watchers = self.chains.iter().map(|chain| {
            (
                "watching",
                chain.reader.name().into(),
                &chain.watcher_heartbeat,
                &**chain,
            )
        });
        let screeners = self.routes.iter().map(|route| {
            (
                "screening",
                route.name(),
                &route.screener_heartbeat,
                &*route.src,
            )
        });
        let settlers = self.enforced_routes.iter().map(|route| {
            (
                "settling",
                route.name(),
                &route.settler_heartbeat,
                &*route.dst.chain,
            )
        });
        let stalled = watchers
            .chain(screeners)
            .chain(settlers)
            .filter(|(.., heartbeat, chain)| heartbeat.has_stopped(chain.polls(1)));
        stalled
            .map(|(task, place, ..)| format!("{place}: {task} has stalled"))
            .collect()
    }

    /// Renders all of the worker's metrics in Prometheus's text format. `late_listings` is the
    /// number of deliveries whose party has been listed since, which is slow to count.
    pub fn metrics(&self, store: &Store, late_listings: Option<u32>) -> String {
        let mut scrape = Scrape::default();
        scrape.gauge(
            "ready",
            "Whether /readyz finds no trouble.",
            &[],
            self.readiness_problems().is_empty(),
        );
        scrape.gauge(
            "enforcing",
            "Whether verdicts are carried out, and not only observed.",
            &[],
            self.is_enforcing(),
        );
        scrape.gauge(
            "stalled_loops",
            "Tasks that no longer come round.",
            &[],
            self.stalled_loops().len() as f64,
        );
        let (lists, now) = self.engine.lists.now();
        for list in lists.lists() {
            measure_list(list, now, &mut scrape);
        }
        for sheet in lists.exemptions() {
            let labels = [("source", sheet.name.as_str())];
            let count = sheet.count(now.into()) as f64;
            scrape.gauge(
                "exemptions",
                "Exemptions that are in force.",
                &labels,
                count,
            );
            let help = "Whether a sheet of exemptions, or a row of it, cannot be used.";
            scrape.gauge(
                "exemptions_problem",
                help,
                &labels,
                sheet.problem(now.into()).is_some(),
            );
        }
        self.chains
            .iter()
            .for_each(|chain| self.measure_chain(chain, &mut scrape));
        if self.is_enforcing() {
            self.measure_enforcement(&mut scrape);
        }
        if let Some(count) = late_listings {
            let help = "Deliveries with a party that has been listed since.";
            scrape.gauge("late_listings", help, &[], count);
        }
        let is_read = self.measure_queues(store, &mut scrape).is_ok() && late_listings.is_some();
        scrape.gauge(
            "store_up",
            "Whether this scrape could read the database.",
            &[],
            is_read,
        );
        scrape.text()
    }

    /// Adds one chain's gauges. It also adds zero to the chain's counters, so that they are
    /// exported before their first event.
    fn measure_chain(&self, chain: &WorkerChain, scrape: &mut Scrape) {
        let name = chain.reader.name();
        let labels = [("chain", name)];
        scrape.gauge(
            "quorum_up",
            "Whether enough providers answer.",
            &labels,
            lost_quorum(chain).is_none(),
        );
        scrape.gauge(
            "chain_stalled",
            "Whether blocks have ceased to be final.",
            &labels,
            chain.stall().is_some(),
        );
        scrape.gauge(
            "policy_doubt",
            "Whether policies may be lacking.",
            &labels,
            self.policy_doubt(chain).is_some(),
        );
        if let Some(indexed) = chain.indexed_head() {
            let age = Timestamp::from_secs(indexed.block.timestamp)
                .elapsed()
                .as_secs_f64();
            let unsettled = indexed.block.number.saturating_sub(indexed.final_number) as f64;
            scrape.gauge(
                "head_lag_seconds",
                "The age of the newest block that has been read.",
                &labels,
                age,
            );
            scrape.gauge(
                "finality_lag_blocks",
                "Blocks that are read but not final enough.",
                &labels,
                unsettled,
            );
        }
        if let Some(balance) = *chain.balance.borrow() {
            scrape.gauge("operator_balance", "In the chain's coin.", &labels, balance);
        }
        for (provider, is_up) in chain.reader.providers() {
            scrape.gauge(
                "provider_up",
                "Whether a provider gave its head.",
                &[("provider", &provider)],
                is_up,
            );
            metrics::PROVIDER_ERRORS.add([&provider], 0);
            metrics::DISAGREEMENTS.add([&provider], 0);
        }
        for outcome in ["succeeded", "reverted", "displaced"] {
            metrics::TRANSACTIONS.add([name, outcome], 0);
        }
    }

    fn measure_enforcement(&self, scrape: &mut Scrape) {
        for chain in &self.chains {
            scrape.gauge(
                "enforcement_checked",
                "Whether the pathways' config on a chain is known.",
                &[("chain", chain.reader.name())],
                chain.enforcement.borrow().is_checked,
            );
        }
        let open = self.lapses();
        for route in &self.enforced_routes {
            let [src, dst] = route.chain_names();
            scrape.gauge(
                "halted",
                "Whether attestations are halted.",
                &[("src", src), ("dst", dst)],
                *route.halted.borrow() == Some(true),
            );
            for lapse in Lapse::ALL {
                let wanted = (lapse, route.src.eid(), route.dst.eid());
                let found = open.iter();
                let found = found.filter(|it| (it.lapse, it.src_eid, it.dst_eid) == wanted);
                scrape.gauge(
                    "enforcement_lapses",
                    "Pathways on which screening is not enforced.",
                    &[("src", src), ("dst", dst), ("lapse", &lapse.to_string())],
                    found.count() as f64,
                );
            }
        }
    }

    /// Adds the gauges that are read from the store: the backlog of each route and each webhook.
    fn measure_queues(&self, store: &Store, scrape: &mut Scrape) -> Result<(), store::Error> {
        for route in &self.routes {
            let [src, dst] = route.chain_names();
            let backlog = store.backlog(route.key())?;
            let labels = [("src", src), ("dst", dst)];
            let age = backlog
                .oldest
                .map(Timestamp::elapsed)
                .unwrap_or_default()
                .as_secs_f64();
            scrape.gauge(
                "packets_waiting",
                "Packets neither committed nor withheld.",
                &labels,
                backlog.waiting,
            );
            scrape.gauge(
                "oldest_waiting_seconds",
                "Since the first of those was sent.",
                &labels,
                age,
            );
            scrape.gauge(
                "packets_withheld",
                "Holds and vetoes that await review.",
                &labels,
                backlog.withheld,
            );
            scrape.gauge(
                "packets_released",
                "Packets that a reviewer has released.",
                &labels,
                store.count_released(route.key())?,
            );
            scrape.gauge(
                "blocked_pathways",
                "Pathways that a packet blocks.",
                &labels,
                backlog.blocked_pathways,
            );
            for verdict in ["pass", "hold", "veto", "pending"] {
                metrics::VERDICTS.add([src, dst, verdict], 0);
            }
        }
        for (label, key) in &self.webhooks {
            scrape.gauge(
                "webhook_backlog",
                "Alerts still to go.",
                &[("webhook", label)],
                store.alerts_owed(*key)?,
            );
            scrape.gauge(
                "webhook_dropped_alerts",
                "Alerts that have ever been given up.",
                &[("webhook", label)],
                store.alerts_dropped(*key)?,
            );
        }
        Ok(())
    }
}

/// Adds one list's gauges. An age that is not known is left out.
fn measure_list(list: &List, now: SystemTime, scrape: &mut Scrape) {
    let health = list.health(now);
    let labels = [("list", &*health.name)];
    scrape.gauge(
        "list_doubt",
        "Whether a list stops attestations.",
        &labels,
        list.blocking_doubt(now).is_some(),
    );
    scrape.gauge(
        "list_addresses",
        "Addresses on a list.",
        &labels,
        health.count as f64,
    );
    let document_age = list.state.published.map(|date| date.elapsed().as_secs());
    let ages = [
        (
            "list_age_seconds",
            "Since a list last matched its source.",
            health.age_seconds,
        ),
        (
            "list_primary_age_seconds",
            "Since a list last matched its primary source.",
            health.primary_age_seconds,
        ),
        (
            "list_document_age_seconds",
            "Since the date that a list's document gives itself.",
            document_age,
        ),
    ];
    for (name, help, age) in ages {
        if let Some(age) = age {
            scrape.gauge(name, help, &labels, age as f64);
        }
    }
    let concerns = [
        (
            "list_shrunk",
            "Whether a list's removals wait to be accepted.",
            ConcernKind::Shrunk,
        ),
        (
            "list_fallback",
            "Whether a fallback stands in for a list's primary source.",
            ConcernKind::Fallback,
        ),
        (
            "list_old_document",
            "Whether a list's document is past its max_document_age.",
            ConcernKind::OldDocument,
        ),
        (
            "list_own_contract",
            "Whether a list names one of our OApps or its token.",
            ConcernKind::OwnContract,
        ),
    ];
    for (name, help, kind) in concerns {
        scrape.gauge(name, help, &labels, health.concerns.contains(&kind));
    }
}

/// Describes the shortfall, if fewer of a chain's providers answer than its quorum needs.
fn lost_quorum(chain: &WorkerChain) -> Option<String> {
    let up = chain
        .reader
        .providers()
        .iter()
        .filter(|(_, is_up)| *is_up)
        .count();
    let quorum = chain.reader.network.quorum;
    (up < quorum).then(|| format!("no quorum: {up} of the {quorum} providers that it needs answer"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_loop_has_stalled_once_it_is_overdue_beyond_its_own_rest() {
        let second = Duration::from_secs(1);
        let heartbeat = Heartbeat(Mutex::new(
            Instant::now()
                .checked_sub(LONGEST_ROUND.saturating_add(second))
                .unwrap(),
        ));
        assert!(heartbeat.has_stopped(Duration::ZERO) && !heartbeat.has_stopped(LONGEST_ROUND));
        heartbeat.beat();
        assert!(!heartbeat.has_stopped(Duration::ZERO));
    }
}
