//! The end of a run: every packet's outcome, both workers' databases, and `trace`.

use std::{
    collections::{BTreeMap, HashMap},
    fs,
    process::Command,
};

use alloy::primitives::B256;
use compliance_dvn::{
    chain::bindings::{ComplianceDVN, Endpoint},
    domain::job::plan::NIL,
};
use futures_util::{StreamExt, stream};
use serde_json::{Value, json};

use super::{
    Chaos,
    config::COMMANDS,
    model::{EventKind, List, Outcome, Packet},
    route::Route,
    workers::Role,
};
use crate::outcome;

/// The number of `trace` commands that run at the same time.
const TRACES_AT_ONCE: usize = 3;

/// Rows of `packets --json` or `trace --json`, by payload hash.
type Rows = HashMap<B256, Value>;

/// A packet that has ended as the model allows.
struct Ended<'a> {
    route: &'a Route,
    packet: &'a Packet,
    outcome: Outcome,
}

impl Chaos {
    /// Lets the workers finish, with no restart to help them, and counts the packets by how they
    /// ended.
    pub async fn check_outcomes(&mut self) -> BTreeMap<Outcome, usize> {
        self.mine_while(|chaos| chaos.outcomes().err()).await;
        self.check_approvals();
        self.routes
            .iter()
            .for_each(|route| self.model.check_caps(&route.canonical()));

        let mut counts = BTreeMap::new();
        for ended in self.outcomes().unwrap() {
            *counts.entry(ended.outcome).or_default() += 1;
            if matches!(
                ended.outcome,
                Outcome::Held | Outcome::HeldByCap | Outcome::Vetoed
            ) {
                check_enforcement(&ended).await;
            }
        }
        for outcome in [
            Outcome::Delivered,
            Outcome::Held,
            Outcome::HeldByCap,
            Outcome::Vetoed,
        ] {
            assert!(
                counts.contains_key(&outcome),
                "the run was too small to show anything: no packet is {outcome:?}"
            );
        }
        counts
    }

    /// Checks what the workers have recorded, once every packet has ended, and traces up to
    /// `traces` transactions.
    pub async fn check_records(&mut self, traces: usize) {
        for role in Role::BOTH {
            self.mine_while(|chaos| chaos.check_database(role).err())
                .await;
            let outcome = self.run_command(&role.config(), "audit verify").await;
            assert_eq!(
                outcome.code, 0,
                "the {role:?} worker's trail fails: {}{}",
                outcome.stdout, outcome.stderr
            );
        }
        let recorded = self.recorded(Role::Active);
        let traced = self.trace(traces).await;
        for ended in self.outcomes().unwrap() {
            if let Some(trace) = traced.get(&ended.packet.payload_hash) {
                self.check_trace(&ended, trace, &recorded[&ended.packet.payload_hash]);
            }
        }
        self.check_approvals();
    }

    /// Has the standby rebuild its database, under lists and policies that have changed since many
    /// deliveries. None of those may show as a hold or a veto, and nothing may be attested wrongly.
    pub async fn check_rebuild(&mut self) {
        let role = Role::Standby;
        self.workers.kill(role).await;
        for suffix in ["", "-wal", "-shm"] {
            _ = fs::remove_file(self.world.path(&(role.database() + suffix)));
        }
        self.workers.start(role);
        self.mine_until("the standby has not started", |chaos| {
            chaos.workers.have_started()
        })
        .await;
        self.mine_while(|chaos| chaos.check_past_deliveries(role).err())
            .await;
        self.check_approvals();
    }

    /// Describes the first delivery that a worker does not show as passed and delivered.
    fn check_past_deliveries(&self, role: Role) -> Result<(), String> {
        let rows = self.recorded(role);
        for Ended {
            packet, outcome, ..
        } in self.outcomes()?
        {
            let row = rows.get(&packet.payload_hash).unwrap_or(&Value::Null);
            let is_delivered = matches!(
                outcome,
                Outcome::Delivered | Outcome::DeliveredAfterHold | Outcome::DeliveredAfterRelease
            );
            // One worker's hold can be recorded just after the other's commit, and then stays.
            let is_free = matches!(
                packet.record(),
                None | Some(EventKind::HoldLifted | EventKind::Released { .. })
            );
            if is_delivered && is_free && [&row["verdict"], &row["state"]] != ["pass", "delivered"]
            {
                return Err(format!("the rebuilt database misreports {packet}\n{row}"));
            }
        }
        Ok(())
    }

    /// Returns every packet's outcome, or describes the first packet that has not ended as the
    /// model demands.
    fn outcomes(&self) -> Result<Vec<Ended<'_>>, String> {
        let mut all = Vec::new();
        for route in &self.routes {
            let canonical = route.canonical();
            for packet in &route.packets {
                let outcome = self
                    .model
                    .outcome(packet, &canonical)
                    .map_err(|fault| format!("{fault}: {packet}"))?;
                all.push(Ended {
                    route,
                    packet,
                    outcome,
                });
            }
        }
        Ok(all)
    }

    fn recorded(&self, role: Role) -> Rows {
        by_payload_hash(self.query(&role.config(), "packets --json").exits(0).rows())
    }

    /// Describes the first packet that the worker's database lacks, or on which it differs from the
    /// chains or the model.
    fn check_database(&self, role: Role) -> Result<(), String> {
        let rows = self.recorded(role);
        for Ended {
            packet, outcome, ..
        } in self.outcomes()?
        {
            let states: &[&str] = match outcome {
                Outcome::Dropped => continue,
                Outcome::Delivered
                | Outcome::DeliveredAfterHold
                | Outcome::DeliveredAfterRelease => &["delivered"],
                Outcome::Held | Outcome::HeldByCap | Outcome::Vetoed => &["withheld"],
                Outcome::Rejected => &["rejected", "burned"],
                Outcome::SkippedAsDust => &["skipped"],
            };
            let row = rows
                .get(&packet.payload_hash)
                .ok_or_else(|| format!("the {role:?} worker has lost {packet}"))?;
            if !states.iter().any(|state| row["state"] == *state) {
                return Err(format!(
                    "the {role:?} worker's state differs from the chain's for {packet}\n{row}"
                ));
            }
            let violations = if outcome == Outcome::Held {
                self.model.violations(packet)
            } else {
                Vec::new()
            };
            if let Some(violation) = violations
                .iter()
                .find(|it| !reasons(row).any(|reason| it.is_described_by(reason)))
            {
                return Err(format!(
                    "the {role:?} worker's reasons for a hold omit {violation:?}: {packet}\n{row}"
                ));
            }
        }
        Ok(())
    }

    /// Runs `trace` on up to this many transactions, spread evenly over the run.
    async fn trace(&mut self, most: usize) -> Rows {
        let mut transactions: Vec<_> = self
            .routes
            .iter()
            .flat_map(Route::canonical)
            .map(|it| it.transaction)
            .collect();
        transactions.dedup();
        let sample = transactions
            .iter()
            .step_by(transactions.len().div_ceil(most));
        let command = |transaction: &B256| {
            // Should `trace` turn to LayerZero Scan, it gets a 404 from the test's own server.
            let arguments = format!(
                "trace {transaction} --json --scan-url {}/scan",
                self.services.url
            );
            (*transaction, self.workers.command(COMMANDS, &arguments))
        };
        let commands: Vec<_> = sample.map(command).collect();
        let trace = |(transaction, mut command): (B256, Command)| async move {
            let outcome = tokio::task::spawn_blocking(move || outcome::Outcome::of(&mut command))
                .await
                .unwrap();
            assert!(
                !outcome.stdout.is_empty(),
                "`trace` shows no packet in {transaction}: {}",
                outcome.stderr
            );
            outcome.rows()
        };
        let traces = stream::iter(commands).map(trace).buffered(TRACES_AT_ONCE);
        by_payload_hash(self.mine_during(tokio::spawn(traces.concat())).await)
    }

    fn check_trace(
        &self,
        &Ended {
            route,
            packet,
            outcome,
        }: &Ended<'_>,
        trace: &Value,
        recorded: &Value,
    ) {
        let verdicts = [&trace["verdict"], &recorded["verdict"]];
        let context = format!("{packet}\ntrace: {trace}\nworker: {recorded}");
        let expect = |verdict: &str| {
            assert!(
                verdicts == [&json!(verdict); 2],
                "`trace` and the worker do not both say {verdict} of {context}"
            );
        };
        match outcome {
            Outcome::Held | Outcome::HeldByCap => expect("hold"),
            Outcome::Vetoed => expect("veto"),
            Outcome::Rejected => assert_eq!(
                trace["verdict"], "veto",
                "`trace` overlooks the rejection of {context}"
            ),
            // `trace` applies today's rules, which may stop a packet that was rightly delivered in
            // its day.
            _ if !self.model.violations_ever(packet).is_empty() => {}
            _ if !self
                .model
                .exceeded_caps(packet, &route.canonical())
                .is_empty() => {}
            // One worker's hold for a missing fact can be recorded just after the other's commit,
            // and then stays.
            _ if packet.record() == Some(&EventKind::Held) => {}
            _ => expect("pass"),
        }

        // A packet that a list vetoes costs no look-up.
        for violation in self
            .model
            .violations(packet)
            .iter()
            .filter(|it| it.rule != List::Vendor.name())
        {
            let is_shown = reasons(trace).any(|reason| violation.is_described_by(reason));
            assert!(is_shown, "`trace` omits {violation:?} for {context}");
        }
        let parties = trace["parties"].as_array().unwrap();
        let holder = |role: &str| {
            parties
                .iter()
                .find(|party| party["role"] == role)
                .map(|party| &party["address"])
        };
        let payer = holder("payer").or(holder("sender"));
        assert_eq!(
            payer,
            Some(&json!(packet.transfer.payer)),
            "`trace` names the wrong payer for {context}"
        );
    }
}

/// Asserts that a hold or veto has its evidence on chain, and that its nonce does not block the
/// pathway.
async fn check_enforcement(&Ended { route, packet, .. }: &Ended<'_>) {
    let Route { src, dst, .. } = route;
    let record = ComplianceDVN::recordOfCall {
        guid: packet.guid,
        payloadHash: packet.payload_hash,
    };
    let evidence = dst.node.read(dst.spec.dvn, &record).await.unwrap().evidence;
    assert!(
        !evidence.is_zero(),
        "the chain has no evidence hash for the withheld {packet}"
    );
    let slot = Endpoint::inboundPayloadHashCall::from((
        dst.spec.oft,
        src.spec.eid.0,
        src.spec.oft.into_word(),
        packet.nonce,
    ));
    let slot = dst.node.read(dst.spec.endpoint, &slot).await.unwrap();
    assert_eq!(
        slot, NIL,
        "the nonce is not nilified for the withheld {packet}"
    );
}

fn by_payload_hash(rows: Vec<Value>) -> Rows {
    rows.into_iter()
        .map(|row| (row["payload_hash"].as_str().unwrap().parse().unwrap(), row))
        .collect()
}

fn reasons(row: &Value) -> impl Iterator<Item = &str> {
    row["reasons"]
        .as_array()
        .unwrap()
        .iter()
        .filter_map(Value::as_str)
}
