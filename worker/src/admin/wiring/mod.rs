//! Planning for `deploy` and `wire`: the owners' calls that make the chains match the deployment
//! file.
//!
//! A plan is made from the chains' state alone, so `wire` can be stopped after any step and run
//! again. Every prefix of a plan is safe to execute, and so is any part of a stage whose steps are
//! sent together.
//!
//! | File | Job |
//! |---|---|
//! | `creation` | Says which contract to deploy next, and builds its creation code |
//! | `planner` | Defines a plan, and builds one from the files below |
//! | `stages` | Orders a plan's steps, and joins those that one transaction can make |
//! | `apply` | Sends a plan, on all chains at once |
//! | `dvn` | Plans our DVN's own settings |
//! | `desk` | Plans the review desk's rule, reviewers and role |
//! | `add`, `remove` | Plan adding our DVN to an OApp, and removing it |
//! | `guard` | Plans a guard's installation and its `dust`, and finds guards to replace |
//! | `earlier_delegate` | Remembers and restores the delegate that an OApp had before its guard |
//! | `role_based` | Plans what a role-based OApp has in place of a guard |
//! | `chain_state` | Reads a chain, and an OApp on it, at one block |
//! | `library_config` | Reads and changes the send or receive config of a pathway |
//! | `requirements` | Holds the DVNs and confirmations of a ULN config |
//! | `in_flight` | Finds the packets that a change of config would affect |
//! | `safe` | Writes steps as a batch for a Safe |
//! | `error` | Lists the reasons why no plan can be made |

mod add;
mod apply;
mod chain_state;
pub mod creation;
mod desk;
mod dvn;
mod earlier_delegate;
mod error;
mod guard;
mod in_flight;
mod library_config;
mod planner;
mod remove;
mod requirements;
mod role_based;
pub mod safe;
mod stages;

pub use self::{
    apply::{ApplyError, apply},
    earlier_delegate::EarlierDelegate,
    error::Error,
    guard::outdated_guards,
    planner::{Goal, Plan, WiringStep, plan},
    requirements::UlnRequirements,
    stages::WiringStage,
};
