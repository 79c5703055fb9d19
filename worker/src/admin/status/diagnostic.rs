//! What `status` can find.

use std::fmt;

use serde::Serialize;

#[derive(Clone, Debug, Serialize)]
pub struct Diagnostic {
    pub code: Code,
    pub severity: Severity,
    /// Where the fix is to be made.
    pub chain: Option<String>,
    pub pathway: Option<String>,
    pub problem: String,
    pub fix: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    /// Packets pass unscreened or get stuck, now or at the next veto.
    Error,
    Warning,
    Info,
}

/// `docs/runbook.md` has a line for each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Code {
    Unreadable,
    NotDeployed,
    DvnMissing,
    DvnOptional,
    VetoNotEnforced,
    ForeignDvn,
    SoleDvn,
    SidesDisagree,
    ZeroConfirmations,
    OldLibrary,
    UnusableLibrary,
    PeerMissing,
    LibraryNotEnabled,
    OappNotEnabled,
    DestinationNotEnabled,
    NoGuard,
    OrderedDelivery,
    PathwayBlocked,
    PacketsWaiting,
    Paused,
    Halted,
    WrongRole,
    LowBalance,
    StaleList,
    ShrunkList,
    SingleProvider,
    WeakQuorum,
    AccruedFees,
    FormerDvn,
    DeadDvn,
    PathwayUnlisted,
    LowGas,
    NoInspector,
}

/// The findings about one place.
#[derive(Default)]
pub(super) struct Diagnostics {
    chain: Option<String>,
    pathway: Option<String>,
    pub found: Vec<Diagnostic>,
}

impl Diagnostics {
    pub fn about(chain: &str, pathway: Option<&str>) -> Self {
        Self {
            chain: Some(chain.to_owned()),
            pathway: pathway.map(str::to_owned),
            found: Vec::new(),
        }
    }

    pub fn add(
        &mut self,
        severity: Severity,
        code: Code,
        problem: impl Into<String>,
        fix: impl Into<String>,
    ) {
        let chain = self.chain.clone();
        let pathway = self.pathway.clone();
        self.found.push(Diagnostic {
            code,
            severity,
            chain,
            pathway,
            problem: problem.into(),
            fix: fix.into(),
        });
    }

    pub fn error(&mut self, code: Code, problem: impl Into<String>, fix: impl Into<String>) {
        self.add(Severity::Error, code, problem, fix);
    }

    pub fn warn(&mut self, code: Code, problem: impl Into<String>, fix: impl Into<String>) {
        self.add(Severity::Warning, code, problem, fix);
    }

    /// Keeps what a check has read, and notes it if it could not finish.
    pub fn read<T>(&mut self, outcome: Result<T, impl fmt::Display>) -> Option<T> {
        let fix = "check the chain's `rpc` in the config, and its addresses in the deployment file";
        outcome
            .map_err(|cause| self.error(Code::Unreadable, cause.to_string(), fix))
            .ok()
    }
}

impl Severity {
    pub(super) fn error_if(is_error: bool) -> Self {
        if is_error { Self::Error } else { Self::Warning }
    }
}

impl fmt::Display for Severity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}
