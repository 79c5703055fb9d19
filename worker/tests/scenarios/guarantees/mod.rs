//! Scenarios for the five guarantees. Each switches on several features together that are elsewhere
//! tested alone. The files cover volume caps (`caps`), holds that compete for room (`lift_order`),
//! independence of packets (`fairness`), overdue lists (`freshness`), one verdict for all callers
//! (`one_engine`), payers behind routers (`payer`) and waivers (`releases`).

mod caps;
mod exemptions;
mod fairness;
mod freshness;
mod lift_order;
mod one_engine;
mod payer;
mod releases;

use alloy::{
    primitives::{Address, U256},
    sol_types::SolCall,
};
use compliance_dvn::devnet::{DemoTransfer, SentDemoTransfer, tokens};
use serde_json::Value;

use crate::{
    outcome::Outcome,
    world::{Router::Step, World},
};

alloy::sol! {
    interface Erc20 {
        function approve(address spender, uint256 value) external;
        function transfer(address to, uint256 value) external;
        function transferFrom(address from, address to, uint256 value) external;
    }
}

fn step(to: Address, call: &impl SolCall) -> Step {
    Step {
        to,
        value: U256::ZERO,
        data: call.abi_encode().into(),
    }
}

impl World {
    /// Adds a `[[policies]]` table, whose lines are separated by `; `.
    fn policy(&self, table: &str) {
        self.configure(|config| format!("{config}\n[[policies]]\n{}\n", table.replace("; ", "\n")));
    }

    /// Sets a key at the top level of the config.
    pub fn setting(&self, line: &str) {
        self.configure(|config| format!("{line}\n{config}"));
    }

    fn trace_calls_on_alpha(&self) {
        self.configure(|config| {
            config.replace("[chains.alpha]\n", "[chains.alpha]\ncall_trace = true\n")
        });
    }

    /// Adds a list with the action `hold`, and returns a fresh address that is on it.
    fn on_watch_list(&self) -> Address {
        let watched = Address::random();
        self.edit("watch.txt", |_| watched.to_string());
        self.configure(|config| {
            config + "\n[[lists]]\nname = 'watch'\nsource = 'watch.txt'\naction = 'hold'\n"
        });
        watched
    }

    async fn pay(&self, to: Address, whole_tokens: u64) -> SentDemoTransfer {
        self.send_transfer(DemoTransfer {
            amount: tokens(whole_tokens),
            ..self.transfer_to(to)
        })
        .await
    }

    /// Returns a step in which a router sends its own tokens to a new address on beta.
    async fn send_step(&self, whole_tokens: u64) -> Step {
        let order = DemoTransfer {
            amount: tokens(whole_tokens),
            ..self.transfer_to(Address::random())
        };
        let send = self.alpha.quote(self.beta.spec.eid, order).await.unwrap();
        Step {
            to: self.alpha.spec.oft,
            value: send.value,
            data: send.data,
        }
    }

    /// Waits until the worker has seen its hold or veto on chain, and returns the packet's history.
    async fn await_withheld(&self, sent: &SentDemoTransfer) -> Value {
        self.row(sent, "\"state\":\"withheld\"").await
    }

    /// Runs the review command `command`, such as `release` or `reject`, on the packet.
    fn run_review(&self, sent: &SentDemoTransfer, command: &str) -> Outcome {
        self.run(&format!(
            "{command} {} --reason case-1 --json",
            sent.packet.guid()
        ))
    }

    /// Runs `trace --json`. These scenarios do not use LayerZero Scan, so any loopback address
    /// serves as its URL.
    fn run_trace(&self, arguments: &str) -> Outcome {
        self.run(&format!(
            "trace {arguments} --json --scan-url {}",
            self.alpha.spec.rpc
        ))
    }
}
