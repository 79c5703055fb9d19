//! The freeze lists of well-known tokens, as their published source code declares them.

use crate::config::{
    FreezeEventTable, FreezeMeaning,
    FreezeMeaning::{Frozen, FrozenIfNonzero, FrozenIfTrue, Unfrozen},
};

/// The name by which every preset's events call the argument that holds the accounts.
const ACCOUNT: &str = "who";

/// How one family of tokens shows its freezes.
pub struct Preset {
    pub name: &'static str,
    /// A view function that the contract with the list must answer. A token that lacks it is of
    /// another family, and following this preset's events would find nothing.
    pub probe: Option<&'static str>,
    /// The token's function that names the contract with the list, if that is not the token.
    pub list_getter: Option<&'static str>,
    events: &'static [(&'static str, FreezeMeaning)],
    /// The name of a role that bars its holders.
    role: Option<&'static str>,
}

/// The preset that has no events of its own, for a token that the config describes.
const CUSTOM: Preset = Preset {
    name: "custom",
    probe: None,
    list_getter: None,
    events: &[],
    role: None,
};

pub const PRESETS: &[Preset] = &[
    Preset {
        name: "usdc",
        probe: Some("isBlacklisted(address)"),
        events: &[
            ("Blacklisted(address indexed who)", Frozen),
            ("UnBlacklisted(address indexed who)", Unfrozen),
        ],
        ..CUSTOM
    },
    Preset {
        name: "usdt",
        probe: Some("isBlackListed(address)"),
        events: &[
            ("AddedBlackList(address who)", Frozen),
            ("RemovedBlackList(address who)", Unfrozen),
        ],
        ..CUSTOM
    },
    Preset {
        name: "usdt0",
        probe: Some("isBlocked(address)"),
        events: &[
            ("BlockPlaced(address indexed who)", Frozen),
            ("BlockReleased(address indexed who)", Unfrozen),
        ],
        ..CUSTOM
    },
    Preset {
        name: "paxos",
        probe: Some("isFrozen(address)"),
        // The second pair is from before the tokens' upgrade to V2.
        events: &[
            ("FreezeAddress(address indexed who)", Frozen),
            ("UnfreezeAddress(address indexed who)", Unfrozen),
            ("AddressFrozen(address indexed who)", Frozen),
            ("AddressUnfrozen(address indexed who)", Unfrozen),
        ],
        ..CUSTOM
    },
    Preset {
        name: "usdtb",
        probe: Some("hasRole(bytes32,address)"),
        // Anchorage's version of the token has these events beside the role.
        events: &[
            ("AccountsBlocked(address[] who)", Frozen),
            ("AccountsUnblocked(address[] who)", Unfrozen),
        ],
        role: Some("BLACKLISTED_ROLE"),
        ..CUSTOM
    },
    Preset {
        name: "frxusd",
        probe: Some("isFrozen(address)"),
        events: &[
            ("AccountFrozen(address who)", Frozen),
            ("AccountThawed(address who)", Unfrozen),
        ],
        ..CUSTOM
    },
    Preset {
        name: "usdy",
        probe: Some("isBlocked(address)"),
        list_getter: Some("blocklist()"),
        events: &[
            ("BlockedAddressesAdded(address[] who)", Frozen),
            ("BlockedAddressesRemoved(address[] who)", Unfrozen),
        ],
        ..CUSTOM
    },
    Preset {
        name: "erc3643",
        probe: Some("isFrozen(address)"),
        events: &[(
            "AddressFrozen(address indexed who, bool indexed frozen, address indexed agent)",
            FrozenIfTrue,
        )],
        ..CUSTOM
    },
    Preset {
        name: "erc7943",
        probe: Some("getFrozenTokens(address)"),
        events: &[(
            "Frozen(address indexed who, uint256 amount)",
            FrozenIfNonzero,
        )],
        ..CUSTOM
    },
    Preset {
        name: "erc20plus",
        probe: Some("isBlacklisted(address)"),
        events: &[(
            "BlacklistUpdated(address indexed who, bool listed)",
            FrozenIfTrue,
        )],
        ..CUSTOM
    },
    CUSTOM,
];

/// The events of OpenZeppelin's `AccessControl`.
const ROLE_EVENTS: [(&str, FreezeMeaning); 2] = [
    (
        "RoleGranted(bytes32 indexed role, address indexed who, address indexed sender)",
        Frozen,
    ),
    (
        "RoleRevoked(bytes32 indexed role, address indexed who, address indexed sender)",
        Unfrozen,
    ),
];

impl Preset {
    /// Finds a preset by its name, in any letter case.
    pub fn named(name: &str) -> Result<&'static Self, String> {
        let is_it = |preset: &&Self| preset.name.eq_ignore_ascii_case(name.trim());
        PRESETS.iter().find(is_it).ok_or_else(|| {
            let names: Vec<_> = PRESETS.iter().map(|preset| preset.name).collect();
            format!("there is no such preset; give one of {}", names.join(", "))
        })
    }

    /// The preset's events, as a config would describe them.
    pub fn events(&self) -> Vec<FreezeEventTable> {
        let table = |&(signature, means): &(&str, _), role: Option<&str>| FreezeEventTable {
            signature: signature.to_owned(),
            means,
            account: Some(ACCOUNT.to_owned()),
            role: role.map(str::to_owned),
        };
        let of_list = self.events.iter().map(|event| table(event, None));
        let of_role = ROLE_EVENTS.iter().filter(|_| self.role.is_some());
        of_list
            .chain(of_role.map(|event| table(event, self.role)))
            .collect()
    }
}
