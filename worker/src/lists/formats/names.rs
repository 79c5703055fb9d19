//! What the name of a column, key, sheet or heading says about the addresses under it.

/// Words for an address.
const ADDRESS: &[&str] = &[
    "address",
    "addresses",
    "addr",
    "adresse",
    "wallet",
    "wallets",
    "walletaddress",
    "account",
    "accounts",
    "publickey",
    "pubkey",
];
/// Chains and tickers, which are often all the name that a column of addresses has.
const CHAINS: &[&str] = &[
    "aptos",
    "arb",
    "arbitrum",
    "avalanche",
    "avax",
    "base",
    "bch",
    "bep",
    "bitcoin",
    "bnb",
    "bsc",
    "btc",
    "dash",
    "erc",
    "etc",
    "eth",
    "ether",
    "ethereum",
    "evm",
    "ltc",
    "mainnet",
    "matic",
    "op",
    "optimism",
    "polygon",
    "sol",
    "solana",
    "starknet",
    "stellar",
    "sui",
    "ton",
    "trc",
    "tron",
    "trx",
    "usdc",
    "usdt",
    "xbt",
    "xlm",
    "xmr",
    "xrp",
    "zec",
];
/// How the words start that call an address listed.
const LISTED_STEMS: &[&str] = &[
    "attacker",
    "banlist",
    "banned",
    "blacklist",
    "blocked",
    "blocklist",
    "darklist",
    "denied",
    "deny",
    "designated",
    "disallow",
    "drainer",
    "exploit",
    "fake",
    "flagged",
    "fraud",
    "freez",
    "frozen",
    "hacker",
    "listed",
    "malicious",
    "ofac",
    "phish",
    "restricted",
    "sanction",
    "scam",
    "seized",
    "thief",
    "watchlist",
];
/// Words that call an address allowed. `approved` is not one, since a listing gets approved too.
const ALLOWED: &[&str] = &[
    "allow",
    "allowed",
    "allowlist",
    "allowlisted",
    "clean",
    "exception",
    "exceptions",
    "exclude",
    "excluded",
    "exclusions",
    "exempt",
    "exemptions",
    "ignore",
    "ignored",
    "permitted",
    "safelist",
    "trusted",
    "unsanctioned",
    "whitelist",
    "whitelisted",
];
/// Words which say that an entry has been taken off its list.
const REMOVED: &[&str] = &[
    "cancelled",
    "cleared",
    "deleted",
    "delist",
    "delisted",
    "expired",
    "falsepositive",
    "falsepositives",
    "inactive",
    "lifted",
    "released",
    "removal",
    "remove",
    "removed",
    "revoked",
    "thawed",
    "unbanned",
    "unblacklisted",
    "unblock",
    "unblocked",
    "unfreeze",
    "unfrozen",
    "unlisted",
];
/// Words for those who have only suffered or reported a wrong.
const INNOCENT: &[&str] = &["victim", "victims", "reporter", "reporters"];
/// Words for the token in which accounts are frozen.
const TOKEN: &[&str] = &["asset", "mint", "stablecoin", "token", "tokens"];
/// Words for the token only beside a word for an address. Alone, they head a column of tickers.
const CURRENCY: &[&str] = &["currency", "coin"];
/// Words which show that a name with a word for the token is about its holders, as in OFAC's
/// `Digital Currency Address`.
const HOLDER: &[&str] = &[
    "crypto", "digital", "holder", "holders", "virtual", "wallet",
];
/// Words for those who keep a list or its token.
const KEEPER: &[&str] = &[
    "admin",
    "admins",
    "blacklister",
    "contract",
    "contracts",
    "creator",
    "deployer",
    "issuer",
    "operator",
    "oracle",
    "owner",
    "registry",
    "treasury",
];
/// Words for one end of a transfer, which do not say whether that end is the guilty one.
const DIRECTION: &[&str] = &[
    "counterparty",
    "destination",
    "from",
    "receiver",
    "recipient",
    "related",
    "sender",
    "source",
    "to",
];
/// Words for text about an entry, as in `wallet_type` or `Email address`.
const REMARK: &[&str] = &[
    "comment",
    "comments",
    "context",
    "count",
    "description",
    "details",
    "email",
    "evidence",
    "information",
    "ip",
    "kind",
    "label",
    "mail",
    "message",
    "name",
    "note",
    "notes",
    "postal",
    "reason",
    "remark",
    "remarks",
    "tag",
    "type",
];
/// Words for 32 bytes that are no address.
const HASH: &[&str] = &[
    "checksum",
    "digest",
    "guid",
    "hash",
    "private",
    "request",
    "salt",
    "secret",
    "sha",
    "topic",
    "topics",
    "trace",
    "transaction",
    "transactions",
    "tx",
    "txhash",
    "txid",
    "txn",
    "txs",
];
/// Words that add nothing to what a name says about its addresses.
const FILLERS: &[&str] = &[
    "all",
    "blockchain",
    "chain",
    "crypto",
    "entries",
    "list",
    "of",
    "parties",
    "recipients",
    "senders",
    "the",
    "users",
];
/// Words that turn the next word into its opposite.
const NEGATIONS: &[&str] = &["not", "non", "never", "no"];
/// The most words in a name. Anything longer is a sentence.
const NAME_WORDS: usize = 6;
/// How much of a name is read.
const NAME_CHARS: usize = 200;

/// What a name says about the addresses under it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NameKind {
    /// They are listed, as under `blocklist` or `frozen_address`.
    Listed,
    /// They are addresses, as under `wallet` or `ETH`, and nothing says that they are not listed.
    Address,
    /// The name does not say.
    Unknown,
    /// They are part of the text about an entry, as under `notes`.
    Remark,
    /// They belong to the list's token or its keepers, as under `token_address` or `admin`, unless
    /// the file has no others.
    Side,
    /// They are not listed, as under `allowlist`, `victim` or `added_by`.
    Unlisted,
}

/// A name, as its words in lower case.
pub struct Name(Vec<String>);

impl Name {
    /// Splits a name at each capital that follows a small letter, and at all that is no letter.
    pub fn new(name: &str) -> Self {
        let mut spaced = String::new();
        let letters = name.chars().take(NAME_CHARS);
        for (previous, letter) in " ".chars().chain(name.chars()).zip(letters) {
            if !letter.is_alphabetic() || (previous.is_lowercase() && letter.is_uppercase()) {
                spaced.push(' ');
            }
            if letter.is_alphabetic() {
                spaced.extend(letter.to_lowercase());
            }
        }
        // `black list` and `BlackListed` are each one word.
        let joined = spaced.split_whitespace().collect::<Vec<_>>().join(" ");
        let joined = ["black", "block", "white", "safe", "watch", "ban", "de"]
            .iter()
            .fold(joined, |text, start| {
                text.replace(&format!("{start} list"), &format!("{start}list"))
            })
            .replace("public key", "publickey")
            .replace("false positive", "falsepositive")
            .replace("un b", "unb");
        Self(joined.split_whitespace().map(str::to_owned).collect())
    }

    pub fn words(&self) -> impl DoubleEndedIterator<Item = &str> {
        self.0.iter().map(String::as_str)
    }

    /// Whether any word of the name is one of these.
    pub fn has(&self, known: &[&str]) -> bool {
        self.words().any(|word| known.contains(&word))
    }

    /// Whether the name has words, and each is one of these.
    pub fn has_only(&self, known: &[&str]) -> bool {
        !self.0.is_empty() && self.words().all(|word| known.contains(&word))
    }

    /// Whether any word passes a test. `is_negated` says whether a word such as `not` must come just
    /// before it, or must not.
    fn has_word(&self, is_negated: bool, test: fn(&str) -> bool) -> bool {
        let previous = std::iter::once("").chain(self.words());
        previous
            .zip(self.words())
            .any(|(previous, word)| test(word) && NEGATIONS.contains(&previous) == is_negated)
    }

    pub fn kind(&self) -> NameKind {
        // A name such as `Token freezes` or `Trusted Volumes exploit` is not about its first word.
        let last = Self(self.0.last().cloned().into_iter().collect());
        let role = if self.has(ADDRESS) || self.has(FILLERS) {
            self
        } else {
            &last
        };
        let is_token =
            (role.has(TOKEN) || (self.has(CURRENCY) && self.has(ADDRESS))) && !self.has(HOLDER);
        let is_negated = self.has(NEGATIONS);
        match () {
            () if self.is_sentence() => NameKind::Unknown,
            () if (if is_negated { self } else { role }).says_unlisted() || last.has(&["by"]) => {
                NameKind::Unlisted
            }
            () if self.has(REMARK) => NameKind::Remark,
            () if is_token => NameKind::Side,
            () if self.says_unlisted() => NameKind::Unknown,
            () if self.says_listed() => NameKind::Listed,
            () if role.has(KEEPER) => NameKind::Side,
            () if self.has(DIRECTION) => NameKind::Unknown,
            () if self.has(ADDRESS) || self.is_chain() => NameKind::Address,
            () => NameKind::Unknown,
        }
    }

    /// Whether the name says no more than `address`, a chain, or that its addresses are listed.
    pub fn is_generic(&self) -> bool {
        self.words().all(|word| {
            is_listed_word(word)
                || [ADDRESS, CHAINS, FILLERS]
                    .iter()
                    .any(|it| it.contains(&word))
        })
    }

    /// The first word, as a name of its own.
    pub fn first_word(&self) -> Self {
        Self(self.0.first().cloned().into_iter().collect())
    }

    pub fn is_sentence(&self) -> bool {
        self.0.len() > NAME_WORDS
    }

    /// Whether a column or key of this name must hold addresses, whoever they belong to.
    pub fn is_for_addresses(&self) -> bool {
        !self.is_sentence() && self.has(ADDRESS) && !self.has(REMARK)
    }

    /// Whether 32 bytes in hex under this name are a hash or a secret, and no address.
    pub fn is_for_hashes(&self) -> bool {
        self.has(HASH) && !self.has(ADDRESS)
    }

    pub fn is_chain(&self) -> bool {
        self.has_only(CHAINS)
    }

    pub fn says_listed(&self) -> bool {
        self.has_word(false, is_listed_word) || self.has_word(true, |word| ALLOWED.contains(&word))
    }

    pub fn says_allowed(&self) -> bool {
        self.has_word(false, |word| ALLOWED.contains(&word)) || self.has_word(true, is_listed_word)
    }

    pub fn says_removed(&self) -> bool {
        self.has_word(false, |word| REMOVED.contains(&word))
    }

    /// Whether the name has nothing but words which say that an entry has been removed.
    pub fn only_says_removed(&self) -> bool {
        self.has_only(REMOVED)
    }

    pub fn says_unlisted(&self) -> bool {
        self.says_allowed() || self.says_removed() || self.has(INNOCENT)
    }

    /// Whether these words, just before an address in a line of text, say that it is not listed.
    /// `is_assignment` says whether a `:` or `=` follows them.
    pub fn excludes_address(&self, is_assignment: bool) -> bool {
        let mut last_words = self.words().rev().take(3);
        let is_innocent = last_words.any(|word| INNOCENT.contains(&word));
        let is_side = is_assignment
            && (self.says_unlisted() || self.has(TOKEN) || self.has(&["admin", "owner"]))
            && !self.is_sentence();
        (is_innocent || is_side) && !self.says_listed()
    }
}

fn is_listed_word(word: &str) -> bool {
    LISTED_STEMS.iter().any(|stem| word.starts_with(stem))
}

#[cfg(test)]
mod tests {
    use super::{Name, NameKind::*};

    #[test]
    fn a_name_says_whose_addresses_are_under_it() {
        for (kind, names) in [
            (
                Listed,
                "blocklist,Black List,frozen_address,scamContract,not_allowed,Token freezes",
            ),
            (
                Address,
                "Wallet 2,walletAddress,ETH,ERC-20,Virtual currency address / User ID,Public Key,token_holder_address",
            ),
            (
                Unknown,
                "_user,token-claim.xyz,from_address,holder,We list the address of each thief",
            ),
            (Remark, "Email address,wallet_type,sanction_reason"),
            (Side, "token_address,contract_address,frozen_token,admin"),
            (
                Unlisted,
                "allowList,White list,victim_address,blocked_by,De-listed,UnBlacklisted,not_blocked,False positives",
            ),
        ] {
            for name in names.split(',') {
                assert_eq!(Name::new(name).kind(), kind, "{name}");
            }
        }
    }
}
