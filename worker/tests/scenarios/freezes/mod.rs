//! A list that follows a token's own freezes on two chains.

mod following;
mod settings;
pub mod token;

use alloy::primitives::Address;
use serde_json::Value;

use self::token::FreezingToken;
use crate::world::{World, until};

/// The number of blocks after which anvil calls a block finalized.
const FINALIZED_AFTER: u64 = 64;

impl World {
    /// Deploys a token on alpha and on beta, and adds the list `frozen`, which follows both. `keys`
    /// go into the list's table. Beta's table ends the config, so that a scenario can add to it.
    async fn follow_freezes(&self, keys: &str) -> [FreezingToken; 2] {
        let on_alpha = FreezingToken::deploy(&self.alpha).await;
        let on_beta = FreezingToken::deploy(&self.beta).await;
        self.add_settings(&format!(
            "[[lists]]\nname = 'frozen'\nsource = 'freezes:usdc'\n{keys}\n\
             [lists.freezes.chains.alpha]\ntoken = '{}'\n\
             [lists.freezes.chains.beta]\ntoken = '{}'",
            on_alpha.address, on_beta.address
        ));
        [on_alpha, on_beta]
    }

    fn add_settings(&self, lines: &str) {
        self.configure(|config| format!("{config}\n{lines}\n"));
    }

    /// The row of the list `frozen` in the output of `lists` or `lists sync`.
    fn frozen_list(&self, command: &str) -> Value {
        let rows = self.run(&format!("{command} --json")).rows();
        rows.into_iter()
            .find(|row| row["name"] == "frozen")
            .unwrap()
    }

    /// Waits until `lists`, which reads no chain, says `words` about the list `frozen`.
    async fn frozen_list_shows(&self, words: &str) -> Value {
        until(&format!("`{words}` in `lists`"), async || {
            Some(self.frozen_list("lists")).filter(|row| row.to_string().contains(words))
        })
        .await
    }

    /// Waits until the worker has screened against a version of the list that adds the account.
    async fn expect_freeze_in_force(&self, account: Address) {
        until("the freeze to apply", async || {
            let history = self.run("lists history frozen").stdout.to_lowercase();
            history.contains(&format!("+ {account:#x}")).then_some(())
        })
        .await;
    }

    /// Asserts the exit code of `assess`, and returns what it printed.
    #[track_caller]
    fn assesses(&self, account: Address, code: i32) -> String {
        self.run(&format!("assess {account}")).exits(code).stdout
    }
}
