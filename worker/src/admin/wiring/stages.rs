//! Puts a plan's steps in the order of their stages, and joins the calls that one transaction can
//! make.

use alloy::sol_types::SolCall;
use indexmap::IndexSet;

use super::WiringStep;
use crate::chain::{
    Call,
    bindings::{Endpoint, Guard, Oft},
};

/// The most steps that are joined into one. That many configs, each with a few DVNs, take under two
/// million gas.
const MOST_JOINED: usize = 12;

/// A step's place in a plan. A stage begins only when the earlier ones are mined on every chain, and
/// within a stage no chain depends on another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum WiringStage {
    /// Roles, the review desk and the guards.
    Setup,
    /// The destinations that our DVN takes jobs for. A send that pays it for another would revert.
    Destinations,
    /// A library's config comes before the library, so that no packet meets one unconfigured.
    SendConfig,
    SendLibrary,
    ReceiveConfig,
    ReceiveLibrary,
    EnforcedOptions,
    /// Setting a peer opens a pathway, so everything else must be ready.
    Peers,
    /// The removal of guards and inspectors, once no config names our DVN.
    Teardown,
}

impl WiringStage {
    /// Whether each step must be mined before the next one on its chain is sent. The steps of any
    /// other stage concern different pathways, so they can be sent together.
    pub fn is_sequential(self) -> bool {
        matches!(self, Self::Setup | Self::Teardown)
    }
}

/// Drops repeated steps, sorts the others by stage, and joins those that can be joined.
pub(super) fn arrange(steps: Vec<WiringStep>) -> Vec<WiringStep> {
    let mut steps = Vec::from_iter(IndexSet::<_>::from_iter(steps));
    steps.sort_by_key(|step| step.stage);

    let mut arranged = Vec::<WiringStep>::new();
    for step in steps {
        let earlier_steps = arranged.iter_mut().rev();
        let joined = earlier_steps
            .take_while(|earlier| earlier.stage == step.stage)
            .filter(|earlier| earlier.changes.len() < MOST_JOINED)
            .find_map(|earlier| Some((joined_call(earlier, &step)?, earlier)));
        match joined {
            Some((call, earlier)) => {
                earlier.call = call;
                earlier.changes.extend(step.changes);
            }
            None => arranged.push(step),
        }
    }
    arranged
}

/// Returns one call that does the work of two steps, if their function takes a list.
fn joined_call(first: &WiringStep, second: &WiringStep) -> Option<Call> {
    if (first.call.to, first.owner, &first.chain) != (second.call.to, second.owner, &second.chain) {
        return None;
    }
    Some(Call {
        data: joined_data(&first.call.data, &second.call.data)?.into(),
        ..first.call.clone()
    })
}

fn joined_data(first: &[u8], second: &[u8]) -> Option<Vec<u8>> {
    if let Some((first, second)) = both::<Guard::executeCall>(first, second) {
        let data = joined_data(&first.data, &second.data)?.into();
        return Some(Guard::executeCall { data }.abi_encode());
    }
    if let Some((mut first, second)) = both::<Oft::setEnforcedOptionsCall>(first, second) {
        first.options.extend(second.options);
        return Some(first.abi_encode());
    }
    let (mut first, second) = both::<Endpoint::setConfigCall>(first, second)?;
    first.params.extend(second.params);
    ((first.oapp, first.lib) == (second.oapp, second.lib)).then(|| first.abi_encode())
}

/// Decodes two calls, if both are to the function `C`.
fn both<C: SolCall>(first: &[u8], second: &[u8]) -> Option<(C, C)> {
    C::abi_decode(first).ok().zip(C::abi_decode(second).ok())
}
