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
    "banned",
    "banlist",
    "blacklist",
    "blocked",
    "blocklist",
    "darklist",
    "denied",
    "deny",
    "designated",
    "disallow",
    "exploiter",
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
/// How the words start that call an address allowed.
const ALLOWED_STEMS: &[&str] = &[
    "allow",
    "approved",
    "exempt",
    "ignore",
    "permitted",
    "safelist",
    "trusted",
    "whitelist",
];
/// Words which say that an entry has been taken off its list.
const REMOVED: &[&str] = &[
    "cancelled",
    "cleared",
    "deleted",
    "delisted",
    "expired",
    "inactive",
    "lifted",
    "released",
    "removal",
    "removed",
    "revoked",
    "thawed",
    "unbanned",
    "unblacklisted",
    "unblocked",
    "unfreeze",
    "unfrozen",
    "unlisted",
];
/// Words for those who have only suffered or reported a wrong.
const INNOCENT: &[&str] = &["victim", "victims", "reporter", "reporters"];
/// Words for the token in which accounts are frozen.
const TOKEN: &[&str] = &["token", "tokens", "asset", "currency", "coin", "mint"];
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
    "block",
    "checksum",
    "digest",
    "guid",
    "hash",
    "key",
    "op",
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
/// Words that turn `allowed` or `trusted` into its opposite.
const NEGATIONS: &[&str] = &["not", "non", "never", "no"];
/// The most words in a name. Anything longer is a sentence.
const NAME_WORDS: usize = 4;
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

    fn has_stem(&self, stems: &[&str]) -> bool {
        self.words()
            .any(|word| stems.iter().any(|stem| word.starts_with(stem)))
    }

    pub fn kind(&self) -> NameKind {
        let is_token = self.has(TOKEN) && !self.has(&["holder", "holders"]);
        match () {
            () if self.is_sentence() => NameKind::Unknown,
            () if self.says_unlisted() || self.words().next_back() == Some("by") => {
                NameKind::Unlisted
            }
            () if self.has(REMARK) => NameKind::Remark,
            () if is_token => NameKind::Side,
            () if self.says_listed() => NameKind::Listed,
            () if self.has(KEEPER) => NameKind::Side,
            () if self.has(DIRECTION) => NameKind::Unknown,
            () if self.has(ADDRESS) || self.is_chain() => NameKind::Address,
            () => NameKind::Unknown,
        }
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
        self.has_stem(LISTED_STEMS) || (self.has(NEGATIONS) && self.has_stem(ALLOWED_STEMS))
    }

    pub fn says_allowed(&self) -> bool {
        self.has_stem(ALLOWED_STEMS) && !self.has(NEGATIONS)
    }

    pub fn says_removed(&self) -> bool {
        self.has(REMOVED) && !self.has(NEGATIONS)
    }

    /// Whether the name has nothing but words which say that an entry has been removed.
    pub fn only_says_removed(&self) -> bool {
        self.has_only(REMOVED)
    }

    fn says_unlisted(&self) -> bool {
        self.says_allowed() || self.says_removed() || self.has(INNOCENT)
    }

    /// Whether these words, just before an address in a line of text, say that it is not listed.
    /// `is_assignment` says whether a `:` or `=` follows them.
    pub fn disowns(&self, is_assignment: bool) -> bool {
        let mut last_words = self.words().rev().take(3);
        let is_innocent = last_words.any(|word| INNOCENT.contains(&word));
        let is_side = is_assignment
            && (self.says_unlisted() || self.has(TOKEN) || self.has(&["admin", "owner"]))
            && !self.is_sentence();
        (is_innocent || is_side) && !self.says_listed()
    }
}

#[cfg(test)]
mod tests {
    use super::{Name, NameKind::*};

    #[test]
    fn a_name_says_whose_addresses_are_under_it() {
        for (kind, names) in [
            (
                Listed,
                "blocklist,Black List,frozen_address,scamContract,not_allowed",
            ),
            (
                Address,
                "Wallet 2,walletAddress,ETH,ERC-20,Public Key,token_holder_address",
            ),
            (
                Unknown,
                "_user,from_address,holder,We list the address of each thief",
            ),
            (Remark, "Email address,wallet_type,sanction_reason"),
            (Side, "token_address,contract_address,frozen_token,admin"),
            (
                Unlisted,
                "allowList,White list,victim_address,blocked_by,De-listed,UnBlacklisted",
            ),
        ] {
            for name in names.split(',') {
                assert_eq!(Name::new(name).kind(), kind, "{name}");
            }
        }
    }
}
