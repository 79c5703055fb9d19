//! The diagnostics that `status` reports, and the collector to which its checks add them.

use std::fmt;

use serde::Serialize;

/// The fix for whatever differs from the deployment file.
pub(super) const WIRE: &str = "run `compliance-dvn wire`";
/// The fix for a contract that is missing.
pub(super) const DEPLOY: &str = "run `compliance-dvn deploy`, then `wire`";

/// One thing that `status` reports about a deployment, with its fix.
#[derive(Clone, Debug, Serialize)]
pub struct Diagnostic {
    pub code: Code,
    pub severity: Severity,
    /// The name of the chain on which the fix is to be made.
    pub chain: Option<String>,
    /// The pathway concerned, as "OApp: chain to chain".
    pub pathway: Option<String>,
    pub problem: String,
    /// What to do about the problem. It is empty if there is nothing to do.
    pub fix: String,
}

/// How serious a diagnostic is. The most severe sorts first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    /// Packets pass unscreened or get stuck, now or at the next veto.
    Error,
    /// The deployment works, but is at risk or could be safer.
    Warning,
    /// Nothing is wrong.
    Info,
}

/// The kind of a diagnostic. `docs/runbook.md` has a line for each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Code {
    /// A chain could not be read, so some checks did not run.
    Unreadable,
    /// Our DVN, an OApp, or a review desk that is needed, has no contract on the chain.
    NotDeployed,
    /// Neither side of the pathway names our DVN.
    DvnMissing,
    /// The receive side has our DVN as optional, so a veto does not stop a packet.
    DvnOptional,
    /// The send side names our DVN, but the receive side does not require it yet.
    VetoNotEnforced,
    /// The config names an address that belongs to a DVN on another chain.
    ForeignDvn,
    /// Ours is the only DVN that the receive side waits for.
    SoleDvn,
    /// The send side and the receive side differ in their DVNs or confirmations.
    SidesDisagree,
    /// The receive side asks for no confirmations, so an attestation cannot be revoked.
    ZeroConfirmations,
    /// A former receive library can still commit packets, in its grace period.
    OldLibrary,
    /// A library is unset, is blocked, or has no config for the pathway.
    UnusableLibrary,
    /// The OApp has no peer on the remote chain, or the wrong one.
    PeerMissing,
    /// Our DVN takes no job from the OApp's send library.
    LibraryNotEnabled,
    /// Our DVN takes no job from the OApp.
    OappNotEnabled,
    /// Our DVN takes no job for the destination.
    DestinationNotEnabled,
    /// The OApp has no guard or nilifier of our DVN in force, so withheld packets are not nilified.
    NoGuard,
    /// The OApp's guard can skip neither dust nor a rejected packet.
    OldGuard,
    /// The OApp follows LayerZero's default receive library, and loses our DVN if that changes.
    DefaultLibrary,
    /// A library is no ULN, and carries packets without our DVN.
    ForeignLibrary,
    /// The run of nonces since the last delivery is near its cap.
    LongRun,
    /// A committed packet has long been undelivered.
    Undelivered,
    /// A packet was sent without a job for our DVN, after an earlier one had it.
    PacketWithoutJob,
    /// A held, vetoed or rejected packet is committed.
    WithheldCommitted,
    /// An attestation of our DVN matches no packet that we have passed.
    StrayAttestation,
    /// The OApp takes packets in order, so a withheld one blocks the rest.
    OrderedDelivery,
    /// A nonce that will not be committed blocks all later ones.
    PathwayBlocked,
    /// A packet has been overtaken, or has waited long for its commit.
    PacketsWaiting,
    /// Our DVN is paused.
    Paused,
    /// Attestations of packets from the source chain are halted after a reorg.
    Halted,
    /// A role has no account, or the DVN's roles differ from the deployment file.
    WrongRole,
    /// Two reviewers are required, but an account can decide alone on the DVN itself.
    DirectReviewer,
    /// The review desk is another DVN's, lacks its role, or differs from the deployment file.
    WrongDesk,
    /// An operator or a reviewer is short of gas money.
    LowBalance,
    /// A list is missing, is too old, or fails to refresh.
    StaleList,
    /// A list keeps entries that its source has dropped, until the shrink is accepted.
    ShrunkList,
    /// A list's primary source fails, and a fallback stands in.
    ListOnFallback,
    /// The date that a list's document gives itself is older than `max_document_age`.
    OldListDocument,
    /// A list names one of our OApps, or an OApp's token.
    OwnContractListed,
    /// The chain is read through only one provider.
    SingleProvider,
    /// The quorum is not a majority of the chain's providers.
    WeakQuorum,
    /// The fees that our DVN can collect.
    AccruedFees,
    /// The config names an earlier DVN of ours, which the worker no longer serves.
    FormerDvn,
    /// The config names a DVN at an address with no contract.
    DeadDvn,
    /// The OApp accepts packets on a pathway that the deployment file does not list.
    PathwayUnlisted,
    /// The OApp enforces too little gas for `lzReceive`.
    LowGas,
    /// The OApp lacks the message inspector that the deployment file asks for.
    NoInspector,
    /// Some of our DVN's events are unread, so a check is incomplete.
    HistoryUnread,
    /// A provider gives no usable answer.
    ProviderFailing,
    /// A provider serves another chain.
    ProviderWrongChain,
    /// A provider's newest block is well behind the others'.
    ProviderLagging,
    /// A provider allows only narrow ranges of logs.
    ProviderLogRange,
    /// A provider has pruned old blocks or logs.
    ProviderHistory,
    /// A provider lacks the finality tag that the config relies on.
    ProviderFinality,
}

/// Collects the diagnostics about one chain or one end of a pathway, and labels each with that
/// chain and pathway.
#[derive(Default)]
pub(super) struct Diagnostics {
    chain: Option<String>,
    pathway: Option<String>,
    pub found: Vec<Diagnostic>,
}

impl Diagnostics {
    /// Starts an empty collection for a chain, or for a pathway's end on that chain.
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

    /// Returns the value of a check that finished. For one that failed, adds an `Unreadable`
    /// diagnostic and returns `None`.
    pub fn read<T>(&mut self, outcome: Result<T, impl fmt::Display>) -> Option<T> {
        let fix = "check the chain's `rpc` in the config, and its addresses in the deployment file";
        outcome
            .map_err(|cause| self.error(Code::Unreadable, cause.to_string(), fix))
            .ok()
    }
}

impl Severity {
    /// Returns `Error` if `is_error` holds, and otherwise `Warning`.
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
