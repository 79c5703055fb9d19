//! A chain's three providers. One lies, and any may fail.

use std::{collections::BTreeSet, time::Duration};

use alloy::{
    hex,
    primitives::{Address, B256, U64},
};
use serde_json::{Value, json};

use super::random::Random;
use crate::proxy::{Authority, Call, Fault, Imitation, Profile, Proxy, Quirk};

/// What every provider of a run is like, apart from its lies and failures.
#[derive(Default)]
pub struct Access {
    pub profile: Option<Profile>,
    /// The authority that certifies the providers, if they are reached over TLS.
    pub authority: Option<Authority>,
}

/// The three proxies through which the workers reach one chain, and an honest one for the commands.
pub struct Providers {
    proxies: [Proxy; 3],
    /// The URLs of `proxies`, which may lead through TLS.
    pub urls: Vec<String>,
    pub honest_url: String,
    imitation: Imitation,
    liar: usize,
    /// The listed account that the lying provider leaves out of receipts.
    listed_sender: Address,
}

impl Providers {
    /// Starts the providers in front of the node at the URL `node`.
    pub async fn start(node: &str, access: &Access, listed_sender: Address) -> Self {
        let imitation = Imitation::of(node, access.profile);
        // The two workers share each URL, and poll ten times as often as real ones.
        let start = || Proxy::imitating(imitation.another(2));
        let url_of = async |proxy: &Proxy| match &access.authority {
            Some(authority) => authority.secure(&proxy.url).await,
            None => proxy.url.clone(),
        };
        let proxies = [start().await, start().await, start().await];
        Self {
            urls: futures_util::future::join_all(proxies.iter().map(url_of)).await,
            honest_url: url_of(&start().await).await,
            proxies,
            imitation,
            liar: 0,
            listed_sender,
        }
    }

    /// Every quirk that one of the providers has shown.
    pub fn quirks(&self) -> BTreeSet<Quirk> {
        self.imitation.quirks()
    }

    /// Draws the liar anew. No worker may be running, because a vote that spanned the change would
    /// meet two liars.
    pub fn change_liar(&mut self, random: &mut Random) {
        self.liar = random.index(self.proxies.len());
        self.restore(random);
    }

    /// Makes some of the providers fail, at times all three.
    pub fn degrade(&self, random: &mut Random) {
        self.set(random, |random| random.pick(&[0, 0, 0, 0, 5, 5, 30, 100]));
    }

    /// Makes every provider refuse every request.
    pub fn take_down(&self) {
        self.proxies
            .iter()
            .for_each(|proxy| proxy.set(|_| Fault::Status(503)));
    }

    /// Ends the failures. The liar goes on lying.
    pub fn restore(&self, random: &mut Random) {
        self.set(random, |_| 0);
    }

    fn set(&self, random: &mut Random, percent_failing: impl Fn(&mut Random) -> u64) {
        for (place, proxy) in self.proxies.iter().enumerate() {
            let percent = percent_failing(random);
            let mut random = random.fork();
            let is_liar = place == self.liar;
            let listed_sender = self.listed_sender;
            proxy.set(move |call| {
                if random.within(1..=100) <= percent {
                    failure(&mut random, is_liar)
                } else if is_liar && random.one_in(2) {
                    lie(call, &mut random, listed_sender)
                } else {
                    Fault::None
                }
            });
        }
    }
}

/// Picks a random failure for one request. No provider hangs for good: beside one that lies or
/// fails, that would idle the run until the request's deadline.
fn failure(random: &mut Random, is_liar: bool) -> Fault {
    match random.within(1..=6) {
        1 => Fault::Status(random.pick(&[429, 500, 503])),
        2 => Fault::Refuse(-32000, "internal error".to_owned()),
        3 => Fault::Swallow,
        4 => Fault::Status(200),
        5 if is_liar => Fault::Delay(Duration::from_secs(2)),
        _ => Fault::Delay(Duration::from_millis(random.within(10..=400))),
    }
}

/// Returns the false answer that the lying provider gives to this call.
fn lie(call: &Call, random: &mut Random, listed_sender: Address) -> Fault {
    let number = U64::from(random.within(0..=100_000));
    let hash = random.address().into_word();
    match call.method.as_str() {
        "eth_getLogs" => Fault::Answer(json!([])),
        "eth_getTransactionCount" => Fault::Answer(json!(number)),
        "eth_estimateGas" => Fault::Answer(json!(U64::from(21_000))),
        "eth_sendRawTransaction" => Fault::Answer(json!(B256::ZERO)),
        "eth_getBlockByNumber" if random.one_in(2) => falsify("number", json!(number)),
        "eth_getBlockByNumber" => falsify("hash", json!(hash)),
        "eth_getTransactionReceipt" | "eth_getBlockReceipts" => swap(
            hex::encode(listed_sender),
            hex::encode(Address::repeat_byte(0x11)),
        ),
        // Every flag that is false becomes true, and every empty record a hold.
        "eth_call" => swap("0".repeat(64), format!("{:064}", 1)),
        _ => Fault::None,
    }
}

/// Returns a fault that overwrites one field of the result.
fn falsify(field: &'static str, value: Value) -> Fault {
    Fault::Rewrite(Box::new(move |result| {
        _ = result.get_mut(field).map(|field| *field = value)
    }))
}

/// Returns a fault that replaces the text `truth` with `lie` throughout the result.
fn swap(truth: String, lie: String) -> Fault {
    Fault::Rewrite(Box::new(move |result| {
        *result = serde_json::from_str(&result.to_string().replace(&truth, &lie)).unwrap();
    }))
}
