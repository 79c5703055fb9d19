//! The Prometheus metrics. Counters live as long as the process, and gauges as long as one scrape.

use std::{collections::BTreeMap, sync::LazyLock};

use prometheus::{
    GaugeVec, HistogramOpts, HistogramVec, IntCounterVec, Opts, Registry, TextEncoder,
    core::Collector,
};

/// The namespace with which every metric's name begins.
const PREFIX: &str = "compliance_dvn";
/// The buckets of the latency histogram, in seconds. They range from a few blocks of a rollup to
/// beyond a wait for Ethereum's finality.
const LATENCY_BUCKETS: [f64; 11] = [
    1.0, 2.0, 5.0, 10.0, 30.0, 60.0, 120.0, 300.0, 900.0, 1800.0, 3600.0,
];

pub static VERDICTS: Counter<3> = Counter::new(|| {
    counter_family(
        "verdicts_total",
        "Verdicts reached.",
        ["src", "dst", "verdict"],
    )
});
pub static PROVIDER_ERRORS: Counter<1> = Counter::new(|| {
    counter_family(
        "provider_errors_total",
        "Requests that got no usable answer.",
        ["provider"],
    )
});
pub static DISAGREEMENTS: Counter<1> = Counter::new(|| {
    counter_family(
        "provider_disagreements_total",
        "Answers that differed from others'.",
        ["provider"],
    )
});
pub static TRANSACTIONS: Counter<2> = Counter::new(|| {
    counter_family(
        "transactions_total",
        "Our transactions, by how they ended.",
        ["chain", "outcome"],
    )
});
pub static GAS: Counter<2> = Counter::new(|| {
    counter_family(
        "gas_used_total",
        "Gas that we have used.",
        ["chain", "call"],
    )
});

static LATENCY: LazyLock<Option<HistogramVec>> = LazyLock::new(|| {
    let help = "From a packet's source block until our attestation, hold or veto is mined.";
    let options = HistogramOpts::new("latency_seconds", help)
        .namespace(PREFIX)
        .buckets(LATENCY_BUCKETS.into());
    registered(
        prometheus::default_registry(),
        HistogramVec::new(options, &["src", "dst"]),
    )
});

/// A Prometheus counter with `N` labels, which is registered on first use.
pub struct Counter<const N: usize>(LazyLock<Option<IntCounterVec>>);

impl<const N: usize> Counter<N> {
    const fn new(family: fn() -> Option<IntCounterVec>) -> Self {
        Self(LazyLock::new(family))
    }

    /// Adds `count` to the series with these label values. Adding zero creates the series, without
    /// which PromQL's `increase` misses the first event.
    pub fn add(&self, labels: [&str; N], count: u64) {
        if let Some(counter) = self
            .0
            .as_ref()
            .and_then(|family| family.get_metric_with_label_values(&labels).ok())
        {
            counter.inc_by(count);
        }
    }
}

/// Records the time from a packet's source block until our attestation, hold or veto was mined.
/// `route` names the source and the destination.
pub fn observe_latency(route: [&str; 2], seconds: f64) {
    if let Some(histogram) = LATENCY
        .as_ref()
        .and_then(|family| family.get_metric_with_label_values(&route).ok())
    {
        histogram.observe(seconds);
    }
}

fn counter_family<const N: usize>(
    name: &str,
    help: &str,
    labels: [&str; N],
) -> Option<IntCounterVec> {
    registered(
        prometheus::default_registry(),
        IntCounterVec::new(Opts::new(name, help).namespace(PREFIX), &labels),
    )
}

/// Registers a metric, or returns `None` if that fails. Only a malformed name fails, and that must
/// lose the metric and not stop the worker.
fn registered<C: Collector + Clone + 'static>(
    registry: &Registry,
    made: prometheus::Result<C>,
) -> Option<C> {
    made.ok()
        .filter(|collector| registry.register(Box::new(collector.clone())).is_ok())
}

/// The gauges that are collected for one scrape.
#[derive(Default)]
pub struct Scrape {
    registry: Registry,
    gauges: BTreeMap<&'static str, Option<GaugeVec>>,
}

impl Scrape {
    /// Sets a gauge's value for these labels, and registers the gauge if it is new.
    pub fn gauge(
        &mut self,
        name: &'static str,
        help: &str,
        labels: &[(&str, &str)],
        value: impl Into<f64>,
    ) {
        let (keys, values): (Vec<_>, Vec<_>) = labels.iter().copied().unzip();
        let make = || {
            registered(
                &self.registry,
                GaugeVec::new(Opts::new(name, help).namespace(PREFIX), &keys),
            )
        };
        let family = self.gauges.entry(name).or_insert_with(make);
        if let Some(gauge) = family
            .as_ref()
            .and_then(|family| family.get_metric_with_label_values(&values).ok())
        {
            gauge.set(value.into());
        }
    }

    /// Renders the gauges, together with the process's version, counters and histogram, in
    /// Prometheus's text format.
    pub fn text(mut self) -> String {
        let version = [("version", env!("CARGO_PKG_VERSION"))];
        self.gauge("build_info", "The running version. Always 1.", &version, 1);
        let families = [self.registry.gather(), prometheus::gather()].concat();
        TextEncoder::new()
            .encode_to_string(&families)
            .unwrap_or_default()
    }
}
