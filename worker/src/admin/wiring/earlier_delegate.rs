//! Remembers the delegate whose place a guard takes, and restores it when the guard is removed.
//!
//! The deployment file holds that delegate if `wire` installed the guard. Otherwise it is looked up
//! in the chain's past state, which only an archive node keeps for long.

use std::fmt;

use alloy::primitives::Address;

use super::{Error, chain_state::OAppOnChain, planner::Planner};
use crate::{
    chain::bindings::{Endpoint, Oft},
    config::Deployment,
};

/// A change to the `earlier_delegate` of one OApp on one chain in the deployment file.
#[derive(Debug)]
pub struct EarlierDelegate {
    oapp: String,
    chain: String,
    /// `None` stands for the OApp's owner, so that a former owner is never made the delegate.
    delegate: Option<Address>,
}

impl EarlierDelegate {
    /// Makes the change in `deployment`.
    pub fn record(&self, deployment: &mut Deployment) {
        let oapps = deployment.oapps.iter_mut();
        for oapp in oapps.filter(|oapp| oapp.name == self.oapp) {
            if let Some(contracts) = oapp.contracts.get_mut(&self.chain) {
                contracts.earlier_delegate = self.delegate;
            }
        }
    }
}

/// Says how to make the change by hand.
impl fmt::Display for EarlierDelegate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let key = format!("the `earlier_delegate` of {} on {}", self.oapp, self.chain);
        match self.delegate {
            Some(delegate) => write!(f, "set {key} to {delegate:#x}"),
            None => write!(f, "remove {key}"),
        }
    }
}

impl Planner<'_> {
    /// Notes the OApp's present delegate, which the plan replaces, unless that is a guard too.
    pub(super) fn note_earlier_delegate(&mut self, app: &OAppOnChain<'_>) {
        let delegate = Some(app.delegate).filter(|delegate| *delegate != app.owner);
        if app.guarded_for.is_none() && delegate != app.contracts.earlier_delegate {
            if let Some(recorded) = app.contracts.earlier_delegate {
                self.plan.warnings.push(format!(
                    "`wire --remove` will make {:#x} the delegate of {} again, in place of the file's \
                     `earlier_delegate` {recorded:#x}; to keep that one, put it back after `wire`",
                    app.delegate,
                    app.label()
                ));
            }
            self.plan.earlier_delegates.push(EarlierDelegate {
                oapp: app.name.to_owned(),
                chain: app.state.chain.name.clone(),
                delegate,
            });
        }
    }

    /// Plans to put the earlier delegate back, if a guard of our DVN is the delegate now.
    pub(super) async fn restore_delegate(&mut self, app: &OAppOnChain<'_>) {
        if app.guarded_for != Some(app.state.dvn.address) {
            return;
        }
        let earlier = match app.contracts.earlier_delegate {
            Some(recorded) => Some(recorded),
            None => search(app).await.unwrap_or_else(|error| {
                self.plan.warnings.push(format!(
                    "the owner of {} becomes its delegate, since the one before the guard could not \
                     be read ({error}); to choose another, put it in the file as `earlier_delegate`",
                    app.label()
                ));
                None
            }),
        };
        let what = match earlier {
            Some(delegate) => format!("restore its earlier delegate {delegate:#x}"),
            None => "make its owner the delegate".to_owned(),
        };
        let delegate = earlier.unwrap_or(app.owner);
        self.push(app.step(&Oft::setDelegateCall { delegate }, what));
    }
}

/// Finds the delegate in the last block before a guard took over. Returns `None` if that was the
/// OApp's owner of the time, or if there was none.
async fn search(app: &OAppOnChain<'_>) -> Result<Option<Address>, Error> {
    let state = app.state;
    // Steps back from the head in strides that double, and then halves what is left.
    let mut guarded = state.head().await?.number;
    let mut stride: u64 = 1;
    let (mut unguarded, mut earlier) = loop {
        let block = guarded.saturating_sub(stride);
        match unguarded_delegate(app, block).await? {
            Some(delegate) => break (block, delegate),
            None if block == 0 => return Ok(None),
            None => (guarded, stride) = (block, stride.saturating_mul(2)),
        }
    };
    while guarded.abs_diff(unguarded) > 1 {
        let middle = unguarded.midpoint(guarded);
        match unguarded_delegate(app, middle).await? {
            Some(delegate) => (unguarded, earlier) = (middle, delegate),
            None => guarded = middle,
        }
    }
    let owner = Oft::ownerCall {};
    let owner = state.reader.probe(app.address, &owner, unguarded).await?;
    Ok(Some(earlier).filter(|delegate| !delegate.is_zero() && Some(*delegate) != owner))
}

/// Returns the OApp's delegate at a block, or `None` if that is a guard.
async fn unguarded_delegate(app: &OAppOnChain<'_>, block: u64) -> Result<Option<Address>, Error> {
    let state = app.state;
    let call = Endpoint::delegatesCall { oapp: app.address };
    let delegate = state.reader.probe(state.chain.endpoint, &call, block);
    let delegate = delegate.await?.unwrap_or_default();
    let is_guard =
        delegate == app.delegate || state.dvn_of_guard(delegate, app.address).await?.is_some();
    Ok(Some(delegate).filter(|_| !is_guard))
}
