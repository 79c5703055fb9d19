//! Plans a guard's installation and its `dust`, and finds the guards that need replacing.

use alloy::primitives::{Address, U256};

use super::{Error, chain_state::OAppOnChain, planner::Planner};
use crate::{
    chain,
    chain::{
        Reader,
        bindings::{FloodGuard, Oft},
    },
    config::{Deployment, deployment::OApp},
    domain::{packet::MessageFormat, policy::TokenAmount},
};

/// Lists the OApps on the reader's chain, each with its address there, whose guard in the
/// deployment file is not a `FloodGuard` for the OApp's format.
pub async fn outdated_guards<'a>(
    deployment: &'a Deployment,
    reader: &Reader,
) -> Result<Vec<(&'a OApp, Address)>, chain::Error> {
    let head = reader.head_now().await?.block.number;
    let mut outdated = Vec::new();
    for oapp in &deployment.oapps {
        if let Some(contracts) = oapp.contracts.get(reader.name())
            && let Some(guard) = contracts.guard
            && !oapp.role_based
            && reader
                .probe(guard, &FloodGuard::IS_OFTCall {}, head)
                .await?
                != Some(oapp.format == MessageFormat::Oft)
        {
            outdated.push((oapp, contracts.address));
        }
    }
    Ok(outdated)
}

impl Planner<'_> {
    /// Plans to give the guard the file's `dust`, and to make it the OApp's delegate. An earlier
    /// guard serves until that step, so no veto goes without one.
    pub(super) async fn install_guard(
        &mut self,
        app: &OAppOnChain<'_>,
        guard: Address,
    ) -> Result<(), Error> {
        let format = app.oapp.format;
        // A `VetoGuard` has no such function.
        let reads_oft = app.state.probe(guard, &FloodGuard::IS_OFTCall {}).await? == Some(true);
        if reads_oft && format != MessageFormat::Oft {
            let oapp = app.label();
            return Err(Error::GuardForOft { oapp, format });
        }
        match app.oapp.dust {
            Some(dust) if reads_oft => self.set_dust(app, guard, dust).await?,
            Some(_) => {
                return Err(Error::Setting(format!(
                    "the guard of {} cannot skip `dust`; run `deploy --replace-guard`, or remove that key",
                    app.label()
                )));
            }
            None => {}
        }
        if app.delegate != guard {
            self.note_earlier_delegate(app);
            self.push(app.step(
                &Oft::setDelegateCall { delegate: guard },
                format!("make the guard {guard:#x} its delegate"),
            ));
        }
        Ok(())
    }

    async fn set_dust(
        &mut self,
        app: &OAppOnChain<'_>,
        guard: Address,
        dust: TokenAmount,
    ) -> Result<(), Error> {
        let state = app.state;
        let mistake =
            |problem| Error::Setting(format!("the `dust` of {}, {dust}, {problem}", app.label()));
        // The contract's own number comes first, since a wrong one in the file would let the guard
        // skip more than the owner means.
        let decimals = state
            .probe(app.address, &Oft::sharedDecimalsCall {})
            .await?;
        let decimals = decimals.or(app.oapp.shared_decimals).ok_or_else(|| {
            mistake("cannot be converted; give the OApp `shared_decimals`".to_owned())
        })?;
        let tokens = |units: u64| TokenAmount::from_units(U256::from(units), decimals);
        let units = u64::try_from(dust.to_units(decimals)).map_err(|_| {
            mistake(format!(
                "is more than a message can carry, which is {}; lower it",
                tokens(u64::MAX)
            ))
        })?;
        if tokens(units) != dust {
            return Err(mistake(format!(
                "is finer than its {decimals} shared decimals; round it"
            )));
        }
        let current = state.read(guard, &FloodGuard::dustCall {}).await?;
        if current != units {
            let what = format!(
                "{}: dust that the guard may skip: {} -> {dust} tokens",
                app.name,
                tokens(current)
            );
            let call = FloodGuard::setDustCall::from((units,));
            self.push(state.step(app.owner, guard, &call, what));
        }
        Ok(())
    }
}
