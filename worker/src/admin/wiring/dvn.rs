//! Our DVN's own settings on one chain: its roles, its send library, and its destinations with their fees.

use super::{Error, Planner, chain_state::WiringChain};
use crate::chain::bindings::{ComplianceDVN, Oft, SanctionsRegistry, role};

impl Planner<'_> {
    pub(super) async fn dvn(&mut self, site: &WiringChain) -> Result<(), Error> {
        let deployment = self.deployment;
        let dvn = site.dvn.address;
        for (accounts, role, name) in [
            (&deployment.operators, role::OPERATOR, "an operator"),
            (&deployment.reviewers, role::REVIEWER, "a reviewer"),
        ] {
            for &account in accounts {
                if site
                    .read(dvn, &ComplianceDVN::roleOfCall { account })
                    .await?
                    != role
                {
                    self.push(site.dvn_step(
                        &ComplianceDVN::setRoleCall { account, role },
                        format!("make {account:#x} {name}"),
                    ));
                }
            }
        }
        for ComplianceDVN::RoleSet { account, .. } in site.history().await? {
            let is_named =
                deployment.operators.contains(&account) || deployment.reviewers.contains(&account);
            if !is_named
                && site
                    .read(dvn, &ComplianceDVN::roleOfCall { account })
                    .await?
                    != role::NONE
            {
                let call = ComplianceDVN::setRoleCall {
                    account,
                    role: role::NONE,
                };
                if let Some(registry) = site.chain.sanctions_registry
                    && site
                        .read(
                            registry,
                            &SanctionsRegistry::isUpdaterCall::from((account,)),
                        )
                        .await?
                {
                    let owner = site.read(registry, &Oft::ownerCall {}).await?;
                    let call = SanctionsRegistry::setUpdaterCall::from((account, false));
                    self.push(site.step(
                        owner,
                        registry,
                        &call,
                        format!("registry: stop {account:#x} updating it"),
                    ));
                }
                self.push(site.dvn_step(&call, format!("take the role of {account:#x} away")));
            }
        }
        let library = site.chain.send_uln;
        if !site
            .read(dvn, &ComplianceDVN::isSendLibraryCall::from((library,)))
            .await?
        {
            let call = ComplianceDVN::setSendLibraryCall::from((library, true));
            self.push(site.dvn_step(&call, format!("take jobs from the library {library:#x}")));
        }
        // The DVN has one fee for each destination, which is the highest that any pathway asks.
        for remote in &deployment.chains {
            let ways = deployment.oapps.iter().flat_map(|oapp| &oapp.pathways);
            let ways = ways.filter(|way| way.from == site.chain.name && way.to == remote.name);
            let Some(gwei) = ways.map(|way| way.fee_gwei).max() else {
                continue;
            };
            let now = site
                .read(
                    dvn,
                    &ComplianceDVN::destinationOfCall {
                        dstEid: remote.eid.0,
                    },
                )
                .await?;
            let fee = gwei.map_or(now.fee, |gwei| {
                u128::from(gwei).saturating_mul(1_000_000_000)
            });
            if (now.enabled, now.fee) != (true, fee) {
                let call = ComplianceDVN::setDestinationCall {
                    dstEid: remote.eid.0,
                    enabled: true,
                    fee,
                };
                self.push(
                    site.dvn_step(&call, format!("take jobs for {} at {fee} wei", remote.name)),
                );
            }
        }
        Ok(())
    }
}
