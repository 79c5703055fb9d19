//! What the policies ask of the index, and an address's exposure on request.

use std::{collections::BTreeMap, convert::Infallible, time::Duration};

use alloy::primitives::{Address, B256};
use serde::Serialize;

use super::{
    asset::AssetKey,
    coverage::NotReady,
    demand::Need,
    index::{Moment, Question},
    threads::blocking,
};
use crate::{
    config::deployment::{Chain, OApp},
    domain::{
        exposure::Exposure,
        packet::{Eid, MessageFormat, NexusToken},
        policy::{FactValue, Template},
    },
    screening::Engine,
};

/// How often the worker tells the index what the policies in force need.
const REMINDER_INTERVAL: Duration = Duration::from_secs(5);
/// How often a look-up waits for the index. It waits again only if the lists or the chain changed.
const ATTEMPTS: usize = 5;

/// Which transfers a look-up follows, and how far.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct ExposureScope {
    #[serde(skip)]
    pub eid: Eid,
    /// The chain's name.
    pub chain: String,
    /// The name of the OApp whose token is followed.
    pub oapp: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token_id: Option<NexusToken>,
    /// The token that a policy names in place of the OApp's own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token: Option<Address>,
    pub max_hops: u8,
    /// The length of the window, in seconds.
    pub window: u64,
}

/// One address's exposure in one scope, at the chain's head.
#[derive(Clone, Debug, Serialize)]
pub struct AddressExposure {
    pub address: Address,
    #[serde(flatten)]
    pub scope: ExposureScope,
    #[serde(flatten)]
    pub exposure: Exposure,
    /// Why there is no answer, if there is none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unavailable: Option<String>,
}

/// An address that takes part in many of a token's transfers, as an exchange or a pool does.
#[derive(Clone, Debug)]
pub struct BusyAddress {
    /// The chain's name.
    pub chain: String,
    pub address: Address,
    pub transfers: u64,
}

impl Engine {
    /// The scope of the `exposure` policies on a chain, for each OApp and token. Where several
    /// policies apply, the scope has the most hops and the longest window among them.
    pub fn exposure_scopes(&self, chain: &Chain) -> Vec<ExposureScope> {
        let mut widest = BTreeMap::<_, (u8, u64)>::new();
        let policy_set = self.policies.current(chain.eid);
        for policy in &policy_set.policies {
            let is_in_scope = |oapp: &&OApp| {
                let here = oapp.contracts.get(&chain.name);
                let token_id = policy.scope.token_id;
                here.is_some_and(|it| policy.scope.oapp.is_none_or(|named| named == it.address))
                    && (oapp.format == MessageFormat::Nexus) == token_id.is_some()
            };
            for template in policy.template.leaves() {
                let Template::Exposure {
                    window,
                    token,
                    hops,
                    ..
                } = *template
                else {
                    continue;
                };
                for oapp in self.deployment.oapps.iter().filter(is_in_scope) {
                    let key = (oapp.name.clone(), policy.scope.token_id, token);
                    let known = widest.entry(key).or_default();
                    *known = (known.0.max(hops), known.1.max(window));
                }
            }
        }
        let scope = |((oapp, token_id, token), (max_hops, window))| ExposureScope {
            eid: chain.eid,
            chain: chain.name.clone(),
            oapp,
            token_id,
            token,
            max_hops,
            window,
        };
        widest.into_iter().map(scope).collect()
    }

    /// Keeps the index following what the policies need, so that it is ready before a packet asks.
    pub async fn follow_exposure(self) -> Infallible {
        loop {
            self.require_history(u64::MAX).await;
            tokio::time::sleep(REMINDER_INTERVAL).await;
        }
    }

    /// Has the index read what the policies need for packets that were sent since this time, in Unix
    /// seconds.
    pub async fn require_history(&self, sent_since: u64) {
        for chain in &self.deployment.chains {
            for scope in self.exposure_scopes(chain) {
                // A single hop of another token is read from a node, since that token may be far
                // busier than ours.
                if scope.token.is_some() && scope.max_hops == 1 {
                    continue;
                }
                let need = Need {
                    since: sent_since.saturating_sub(scope.window),
                    ..Need::new(scope.max_hops, scope.window)
                };
                if let Ok(asset) = self.asset_of(&scope).await {
                    _ = self.exposure.require(&asset, need);
                }
            }
        }
    }

    /// Each address's exposure at the head of the scope's chain. It waits for the index until
    /// `give_up` resolves, and then says what the index is still doing.
    pub async fn look_up_exposure(
        &self,
        scope: &ExposureScope,
        addresses: &[Address],
        give_up: impl Future<Output = ()>,
    ) -> Vec<AddressExposure> {
        let mut give_up = std::pin::pin!(futures_util::FutureExt::fuse(give_up));
        let mut is_waiting = true;
        let asset = self.asset_of(scope).await;
        let at = Moment::Head { id: B256::random() };
        let index = &self.exposure;
        let mut rows = Vec::new();
        for address in addresses {
            let question = asset.clone().map(|asset| Question {
                asset,
                chain: scope.eid,
                account: *address,
                window: scope.window,
                hops: scope.max_hops,
                max: None,
                at,
                may_extend: true,
                may_ask_node: false,
            });
            let ask = || index.answer(question.as_ref().map_err(Clone::clone)?, &index.standings());
            let mut answer = ask();
            for _ in 0..ATTEMPTS {
                let (Ok(question), Err(NotReady::Soon | NotReady::Reading { .. }), true) =
                    (&question, &answer, is_waiting)
                else {
                    break;
                };
                tokio::select! {
                    () = index.prepare(question) => {}
                    () = &mut give_up => is_waiting = false,
                }
                answer = ask();
            }
            rows.push(AddressExposure {
                address: *address,
                scope: scope.clone(),
                unavailable: answer.clone().err().map(describe),
                exposure: answer.unwrap_or_default(),
            });
        }
        rows
    }

    /// The indexed addresses with the most transfers that are not listed or in `stop_at`. The
    /// busiest comes first.
    pub async fn busiest_addresses(&self, count: usize) -> Vec<BusyAddress> {
        let assets = self.exposure.assets();
        let counting = blocking(move || {
            let each = assets.iter().filter_map(|asset| {
                let loaded = asset.read();
                Some(loaded.as_ref()?.graph.busiest(count))
            });
            Ok(each.flatten().collect::<Vec<_>>())
        });
        let mut busiest = counting.await.unwrap_or_default();
        busiest.sort_unstable_by(|a, b| b.cmp(a));
        let named = |(transfers, eid, address)| BusyAddress {
            chain: self.deployment.chain_name(eid),
            address,
            transfers,
        };
        busiest.into_iter().take(count).map(named).collect()
    }

    /// The asset that a scope is about. A policy may name the OApp's own token.
    async fn asset_of(&self, scope: &ExposureScope) -> Result<AssetKey, NotReady> {
        let bridged = AssetKey::Bridged {
            oapp: scope.oapp.clone(),
            token_id: scope.token_id,
        };
        let oapp = self
            .deployment
            .oapps
            .iter()
            .find(|it| it.name == scope.oapp);
        let contracts = oapp.and_then(|oapp| oapp.contracts.get(&scope.chain));
        let (Some(token), Some(contracts)) = (scope.token, contracts) else {
            return Ok(bridged);
        };
        let own = self.chains.token_of(scope.eid, contracts.address).await;
        let own = own.map_err(|cause| NotReady::Failed(super::coverage::Failure::Other(cause)))?;
        let chain = scope.eid;
        Ok(if own == Some(token) {
            bridged
        } else {
            AssetKey::Local { chain, token }
        })
    }
}

fn describe(not_ready: NotReady) -> String {
    let value = FactValue::from(not_ready);
    value.why_missing().unwrap_or_default().to_owned()
}
