//! Why a packet has not got further on its destination, in the words that people read.

use std::fmt;

/// Why a packet has not got further. The `Display` text is stored as the job's note.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum WaitReason {
    /// The packet needs this many confirmations on its source chain.
    Confirmations(u64),
    /// Too few other DVNs have attested. Ours may have, or may wait in order to attest last.
    OtherDvns,
    /// The DVN's owner has paused the DVN.
    Paused,
    /// Attestations from the source chain are halted after a reorg.
    Halted,
    /// The rejected packet's nonce can be burned only after a later nonce has been delivered.
    LaterDelivery,
    /// The packet is committed, and nothing is known to stop its delivery.
    Executor,
    /// The packet is committed, but this earlier nonce is neither committed nor nilified.
    EarlierNonce(u64),
    /// The receiving OApp refuses the committed packet, for this reason.
    DeliveryReverts(String),
    /// The packet is dust in a flood, and is skipped once the other DVNs have attested it and every
    /// earlier nonce is settled.
    DustSkip,
    /// The packet was dust in a flood, and has been skipped.
    SkippedAsDust,
    /// The rejected packet's nonce cannot be burned, because a nilifier has no such power.
    StaysNilified,
    /// This worker is a standby, and the active worker still has time to act.
    Standby,
    /// The packet is not nilified, because too many earlier nonces are undelivered.
    BehindLongRun,
    /// Nilifying one more nonce in a row would make the next delivery too costly. The string says
    /// who can end the run, and how.
    RunTooLong(String),
    /// The OApp has no guard, so the withheld packet's nonce cannot be nilified and blocks the
    /// pathway.
    NoGuard,
    /// The receiving OApp does not require our DVN, so withholding may stop nothing.
    NotRequired,
    /// Our attestation cannot be revoked, because the receiving OApp asks for no confirmations.
    Irrevocable,
    /// The packet was committed before its hold or veto could stop it.
    CommittedBeforeVeto,
    /// The packet was committed before this worker screened it, as when a new database meets old
    /// deliveries.
    CommittedBeforeScreening,
    /// Another payload was committed under the packet's nonce.
    Displaced,
    /// The packet's transaction fails, for this reason.
    Failing(String),
}

impl WaitReason {
    /// Whether the reason needs a person's attention.
    pub fn is_alarm(&self) -> bool {
        self.blocks_pathway()
            || matches!(
                self,
                Self::NotRequired
                    | Self::Irrevocable
                    | Self::CommittedBeforeVeto
                    | Self::Displaced
                    | Self::Failing(_)
            )
    }

    /// Whether the packet keeps the later packets on its pathway from being delivered.
    pub fn blocks_pathway(&self) -> bool {
        matches!(self, Self::NoGuard | Self::RunTooLong(_))
    }
}

impl fmt::Display for WaitReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Confirmations(count) => return write!(f, "waiting for {count} confirmations"),
            Self::OtherDvns => "waiting for another DVN",
            Self::Paused => "the DVN is paused",
            Self::Halted => "attestations from its source are halted until the DVN's owner resumes them",
            Self::LaterDelivery => "its nonce can be burned once a later one is delivered",
            Self::NoGuard => {
                "the pathway is blocked by this packet: the OApp has no guard, so its nonce cannot be nilified"
            }
            Self::Executor => "waiting for the executor",
            Self::EarlierNonce(nonce) => return write!(f, "it cannot be delivered until nonce {nonce} is settled"),
            Self::DeliveryReverts(cause) => return write!(f, "its delivery reverts: {cause}"),
            Self::DustSkip => "it is dust in a flood, and waits to be skipped",
            Self::SkippedAsDust => "it was dust in a flood, and its nonce was skipped",
            Self::StaysNilified => "its nonce stays nilified: the nilifier's role cannot burn it",
            Self::Standby => "left to the active worker",
            Self::BehindLongRun => "not nilified yet: too many nonces before it are undelivered",
            Self::RunTooLong(remedy) => {
                let cause = "nilifying one more nonce in a row would make the next delivery too costly";
                return write!(f, "the pathway is blocked by this packet: {cause}. {remedy}");
            }
            Self::NotRequired => "not yet enforced: the receiving OApp does not require our DVN",
            Self::Irrevocable => "our attestation cannot be revoked: the receiving OApp asks for no confirmations",
            Self::CommittedBeforeVeto => "it was committed before it could be withheld",
            Self::CommittedBeforeScreening => "it was committed before this worker screened it",
            Self::Displaced => "another payload was committed under its nonce",
            Self::Failing(cause) => return write!(f, "its transaction fails: {cause}"),
        })
    }
}
