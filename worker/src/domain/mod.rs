//! The concepts of LayerZero and of compliance work, with no I/O. Only the system clock is read, to
//! date a job's changes and the trail's entries. `decide` never reads it.
//!
//! | Module | Holds |
//! |---|---|
//! | [`packet`] | Decoding a LayerZero packet, and finding the parties to its transfer |
//! | [`policy`] | Turning the facts about a packet into a verdict |
//! | [`exposure`] | Tracing funds back to listed addresses over several transfers |
//! | [`job`] | The state machine that takes a packet from its verdict to its end on the destination |
//! | [`account`] | An address on any chain |
//! | [`hit`] | An account's match on a list |
//! | [`waiver`] | Which findings a reviewer's release waives |
//! | [`review_reason`] | The text that a review puts on chain |
//! | [`case`] | Grouping withheld packets, and what reviewers sign about a group |
//! | [`trail`] | The entries of the audit trail |
//! | [`alert`] | The kinds of webhook alert, and of lapse in enforcement |
//! | [`block`], [`clock`] | References to blocks, and timestamps |
//! | [`calendar`] | Dates, and the business days of the United States |
//! | [`token_amount`] | Exact amounts of whole tokens |
//! | [`search_term`] | What a person types to find packets |
//! | [`retry_after`] | The pause that a server asks for |
//! | [`text`] | Decoding untrusted text, and printing it safely |

pub mod account;
pub mod alert;
pub mod block;
pub mod calendar;
pub mod case;
pub mod clock;
pub mod exposure;
pub mod hit;
pub mod job;
pub mod packet;
pub mod policy;
pub mod retry_after;
pub mod review_reason;
pub mod search_term;
pub mod text;
pub mod token_amount;
pub mod trail;
pub mod waiver;
