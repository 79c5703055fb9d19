//! The report of a period's activity: volumes, hits, decisions and times to decide. `layout` has its
//! page and its CSV.
//!
//! Volumes and hits are those of the transfers that were sent in the period, each under the
//! strictest verdict that it ever had, so that a release hides no hit. Decisions are those that were
//! made in the period, whenever their transfers were sent.

mod layout;

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet, HashMap},
    ops::RangeInclusive,
    time::Duration,
};

use alloy::primitives::Address;
use chrono::NaiveDate;
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::{
    Error, Settings,
    custody::{ActionKind, Custody, CustodyReader},
    preamble::Preamble,
    target,
    value::Valuation,
};
use crate::{
    compliance::{
        review::{self, PacketFilter},
        summary::{Counts, Day, Rule},
        transfer::Transfer,
    },
    domain::{
        account::Account,
        calendar,
        case::CaseId,
        clock::Timestamp,
        hit::Action,
        job::Job,
        policy::{TokenAmount, Verdict},
    },
    store,
    store::{PacketQuery, Store},
};

/// The length of the period if no start is given.
const DEFAULT_PERIOD: Duration = Duration::from_hours(30 * 24);
/// The ways in which the review of a withheld packet ends, in the order in which they are shown.
const OUTCOMES: [ActionKind; 4] = [
    ActionKind::Confirmed,
    ActionKind::Released,
    ActionKind::Rejected,
    ActionKind::Lifted,
];

// Which period to report. This is no doc comment, because clap could show it as a command's help.
#[derive(Clone, Debug, clap::Args, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ActivityRequest {
    /// A date (2026-01-31), a time in UTC (2026-01-31T12:00:00Z) or a while ago (7d) [default: 30
    /// days before the end]
    #[arg(long, value_name = "TIME")]
    pub since: Option<String>,
    /// The end of the period; a date includes its whole day [default: now]
    #[arg(long, value_name = "TIME")]
    pub until: Option<String>,
}

#[derive(Serialize)]
pub struct ActivityReport {
    since: Timestamp,
    until: Timestamp,
    /// False if the packets were only observed.
    enforcing: bool,
    #[serde(flatten)]
    pub preamble: Preamble,
    transfers: Counts,
    volumes: Vec<Volume>,
    /// The days on which anything was sent.
    days: Vec<DayVolume>,
    hits: Vec<RuleHits>,
    decisions: Vec<Decisions>,
    reviews: Vec<Review>,
    /// How many packets still waited for a reviewer at the end of the period.
    awaiting_review: u64,
    /// When the one that had waited longest was withheld.
    awaiting_since: Option<Timestamp>,
    lists: Vec<ListInForce>,
}

/// The transfers of one token that had one verdict.
#[derive(Serialize)]
struct Volume {
    token: String,
    #[serde(skip)]
    label: String,
    verdict: Verdict,
    transfers: u64,
    /// The sum of those that name an amount.
    amount: Option<TokenAmount>,
    #[serde(flatten)]
    valuation: Valuation,
}

#[derive(Serialize)]
struct DayVolume {
    date: NaiveDate,
    #[serde(flatten)]
    transfers: Counts,
    #[serde(skip)]
    day: Day,
}

/// The findings of one list or policy.
#[derive(Serialize)]
struct RuleHits {
    rule: String,
    action: Action,
    shadow: bool,
    transfers: u64,
    /// How many different accounts the findings name.
    parties: usize,
}

/// The decisions with one outcome, and how long after the withholding they came.
#[derive(Serialize)]
struct Decisions {
    outcome: ActionKind,
    transfers: usize,
    median_seconds: Option<u64>,
    p90_seconds: Option<u64>,
    longest_seconds: Option<u64>,
}

/// What some reviewers decided about the packets of one case on one day.
#[derive(Serialize)]
struct Review {
    #[serde(flatten)]
    key: ReviewKey,
    transfers: u64,
}

#[derive(PartialEq, Eq, Hash, Serialize)]
struct ReviewKey {
    date: NaiveDate,
    case: Option<CaseId>,
    cause: Option<String>,
    outcome: ActionKind,
    reviewers: Vec<Address>,
    reasons: Vec<String>,
    authority: Option<String>,
}

/// The versions that one list had during the period.
#[derive(Serialize)]
struct ListInForce {
    list: String,
    versions: usize,
    first_version: String,
    last_version: String,
}

/// What screening found about one packet, in all its decisions.
#[derive(Default)]
struct Findings {
    strictest: Option<Verdict>,
    rules: BTreeMap<Rule, BTreeSet<Account>>,
}

/// The running totals of a report.
#[derive(Default)]
struct Tally {
    /// Each token's volume by verdict, as a transfer of the whole amount with a count.
    volumes: HashMap<(String, Verdict), (Transfer, u64)>,
    transfers: Counts,
    days: BTreeMap<Day, Counts>,
    rules: BTreeMap<Rule, (u64, BTreeSet<Account>)>,
    waits: BTreeMap<ActionKind, Vec<Duration>>,
    reviews: IndexMap<ReviewKey, u64>,
    /// When each packet that awaits review was withheld.
    awaiting: Vec<Timestamp>,
    list_names: BTreeSet<String>,
}

impl ActivityReport {
    pub fn read(
        request: &ActivityRequest,
        store: &Store,
        settings: &Settings,
    ) -> Result<Self, Error> {
        let mut preamble = Preamble::read(store, settings)?;
        let period = period_of(request, settings)?;
        let (since, until) = (*period.start(), *period.end());
        let enforcing = !store.is_observation()?;
        let tally = Tally::read(store, &period, enforcing, settings)?;

        let valued_on = calendar::date_of(until);
        let volume = |((token, verdict), (sum, transfers)): ((_, _), (Transfer, _))| Volume {
            token,
            label: sum.label.clone(),
            verdict,
            transfers,
            amount: sum.amount,
            valuation: Valuation::of(&sum, valued_on, &settings.tables),
        };
        let mut volumes: Vec<_> = tally.volumes.into_iter().map(volume).collect();
        volumes.sort_by_key(|it| (it.token.clone(), it.verdict as u8));

        let mut hits: Vec<_> = tally.rules.into_iter().map(RuleHits::new).collect();
        hits.sort_by_key(|it| (it.shadow, Reverse((it.action, it.transfers))));
        let reviews = tally.reviews.into_iter();
        let mut reviews: Vec<_> = reviews
            .map(|(key, transfers)| Review { key, transfers })
            .collect();
        reviews.sort_by_key(|review| review.key.date);
        let day_volume = |(day, transfers): (Day, _)| DayVolume {
            date: calendar::date_of(day.start()),
            transfers,
            day,
        };
        let mut waits = tally.waits;
        let decisions =
            OUTCOMES.map(|it| Decisions::new(it, waits.remove(&it).unwrap_or_default()));

        // This report is not filed, so it does not need the holder's details.
        let unpriced = volumes
            .iter()
            .filter_map(|it| it.valuation.value_usd.missing());
        preamble.missing = unpriced.filter(|it| it.key.is_some()).cloned().collect();
        preamble.missing.dedup();
        preamble.check_coverage(store, since)?;
        if !enforcing {
            let caveat = "These transfers were only observed. No verdict had any effect, and nothing was withheld.";
            preamble.caveats.push(caveat.to_owned());
        }
        Ok(Self {
            since,
            until,
            enforcing,
            preamble,
            transfers: tally.transfers,
            volumes,
            days: tally.days.into_iter().map(day_volume).collect(),
            hits,
            decisions: decisions.into(),
            reviews,
            awaiting_review: tally.awaiting.len() as u64,
            awaiting_since: tally.awaiting.into_iter().min(),
            lists: lists_in_force(store, tally.list_names, &period)?,
        })
    }
}

impl Tally {
    fn read(
        store: &Store,
        period: &RangeInclusive<Timestamp>,
        enforcing: bool,
        settings: &Settings,
    ) -> Result<Self, store::Error> {
        let mut tally = Self::default();
        let reader = CustodyReader::new(store)?;
        let mut withheld = BTreeMap::new();
        for custody in reader.all()? {
            let custody = custody?;
            if enforcing {
                tally.add_handling(&custody, period);
            }
            withheld.insert(custody.job.id, Findings::of(&custody));
        }

        let query = PacketQuery {
            since: Some(*period.start()),
            before: Some(period.end().plus(Duration::from_millis(1))),
            ..PacketQuery::default()
        };
        let mut ends: Option<[Job; 2]> = None;
        for job in review::search(store, query) {
            let job = job?;
            if job.sent.source_dropped {
                continue;
            }
            // Each finding has a reason, so the decisions of clean packets need not be read.
            let findings = match withheld.remove(&job.id) {
                Some(findings) => findings,
                None if job.screening.reasons.is_empty() => Findings::default(),
                None => Findings::of(&reader.read(job.clone())?),
            };
            tally.add_transfer(&job, findings, settings);
            match &mut ends {
                _ if job.evidence().is_none() => {}
                Some([_, last]) => *last = job,
                None => ends = Some([job.clone(), job]),
            }
        }
        // The history of versions does not say when a list left the config, but decisions do.
        for job in ends.iter().flatten() {
            let lists = store.last_decision(job)?.map(|it| it.facts.lists);
            tally
                .list_names
                .extend(lists.unwrap_or_default().into_keys());
        }
        Ok(tally)
    }

    fn add_transfer(&mut self, job: &Job, findings: Findings, settings: &Settings) {
        let transfer = Transfer::of(job, &settings.deployment);
        let verdict = findings.strictest.unwrap_or(job.verdict());
        self.transfers.add(verdict, 1);
        let day = self.days.entry(Day::of(transfer.sent_at));
        day.or_default().add(verdict, 1);

        let amount = transfer.amount;
        let volume = self.volumes.entry((transfer.token.clone(), verdict));
        let (sum, count) = volume.or_insert((
            Transfer {
                amount: None,
                ..transfer
            },
            0,
        ));
        sum.amount = sum
            .amount
            .into_iter()
            .chain(amount)
            .reduce(TokenAmount::plus);
        *count = count.saturating_add(1);

        for (rule, parties) in findings.rules {
            let (count, known) = self.rules.entry(rule).or_default();
            *count = count.saturating_add(1);
            known.extend(parties);
        }
    }

    /// Counts what was decided about a packet in the period, and whether it was left waiting.
    fn add_handling(&mut self, custody: &Custody, period: &RangeInclusive<Timestamp>) {
        let mut previous = None;
        for action in &custody.actions {
            // A further reviewer's confirmation decides nothing new.
            let is_new = previous.replace(action.action) != Some(action.action);
            if !is_new || !period.contains(&action.at) || !OUTCOMES.contains(&action.action) {
                continue;
            }
            self.waits
                .entry(action.action)
                .or_default()
                .push(action.waited);
            if action.action == ActionKind::Lifted {
                continue;
            }
            let cause = custody.cause_at(action.at).map(|(_, cause)| cause);
            let review = self.reviews.entry(ReviewKey {
                date: calendar::date_of(action.at),
                case: cause.map(|it| it.id()),
                cause: cause.map(target::words_for),
                outcome: action.action,
                reviewers: action.reviewers.clone(),
                reasons: action.reasons.clone(),
                authority: action.authority.clone(),
            });
            let count = review.or_default();
            *count = count.saturating_add(1);
        }
        let end = *period.end();
        if custody
            .status_at(end)
            .is_some_and(ActionKind::awaits_review)
        {
            self.awaiting
                .extend(custody.blocking_at(end).map(|it| it.since));
        }
    }
}

impl Findings {
    fn of(custody: &Custody) -> Self {
        let mut findings = Self::default();
        for (past, _) in &custody.decisions {
            let decision = &past.recorded.decision;
            if decision.verdict.withholds() && findings.strictest != Some(Verdict::Veto) {
                findings.strictest = Some(decision.verdict);
            }
            for finding in decision.findings.iter().filter(|it| it.exemption.is_none()) {
                let parties = findings
                    .rules
                    .entry(Rule::of(finding, &past.recorded.facts));
                parties.or_default().extend(finding.party.clone());
            }
        }
        findings
    }
}

impl RuleHits {
    fn new((rule, (transfers, parties)): (Rule, (u64, BTreeSet<Account>))) -> Self {
        Self {
            rule: rule.name,
            action: rule.action,
            shadow: rule.shadow,
            transfers,
            parties: parties.len(),
        }
    }
}

impl Decisions {
    fn new(outcome: ActionKind, mut waits: Vec<Duration>) -> Self {
        waits.sort_unstable();
        let percentile = |percent: usize| {
            let rank = waits.len().saturating_mul(percent).div_ceil(100);
            waits.get(rank.checked_sub(1)?).map(Duration::as_secs)
        };
        Self {
            outcome,
            transfers: waits.len(),
            median_seconds: percentile(50),
            p90_seconds: percentile(90),
            longest_seconds: percentile(100),
        }
    }
}

/// The first and the last moment that a request asks for. A period ends no later than now.
fn period_of(
    request: &ActivityRequest,
    settings: &Settings,
) -> Result<RangeInclusive<Timestamp>, Error> {
    let filter = PacketFilter {
        since: request.since.clone(),
        until: request.until.clone(),
        ..PacketFilter::default()
    };
    let query = filter.query(&settings.deployment);
    let query = query.map_err(|cause| Error::BadRequest(cause.to_string()))?;
    let end = query.before.map(|end| end.minus(Duration::from_millis(1)));
    let now = Timestamp::now();
    let until = end.map_or(now, |end| end.min(now));
    let since = query.since.unwrap_or(until.minus(DEFAULT_PERIOD));
    match since <= until {
        true => Ok(since..=until),
        false => Err(Error::BadRequest(
            "`since` is in the future; give a past date".to_owned(),
        )),
    }
}

fn lists_in_force(
    store: &Store,
    names: BTreeSet<String>,
    period: &RangeInclusive<Timestamp>,
) -> Result<Vec<ListInForce>, store::Error> {
    let mut lists = Vec::new();
    for list in names {
        let history = store.list_versions_until(&list, *period.end())?;
        // The last version from before the period was still in force when the period began.
        let first = history.iter().rposition(|(at, _)| at <= period.start());
        let versions = history.get(first.unwrap_or(0)..).unwrap_or_default();
        if let (Some((_, first)), Some((_, last))) = (versions.first(), versions.last()) {
            lists.push(ListInForce {
                list,
                versions: versions.len(),
                first_version: first.clone(),
                last_version: last.clone(),
            });
        }
    }
    Ok(lists)
}
