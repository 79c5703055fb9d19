//! Bindings for our contracts, from the artifacts that the binary embeds, and for the parts of
//! LayerZero's contracts that the binary calls.
#![allow(clippy::too_many_arguments, reason = "generated from the ABIs")]

use alloy::{primitives::B256, sol_types::SolInterface};
pub use desk::ReviewDesk;
pub use dvn::{ComplianceDVN, IComplianceDVN};
pub use flood_guard::{FloodGuard, IFloodGuard};
pub use nilifier::Nilifier;
pub use policies::PolicyRegistry;
pub use registry::SanctionsRegistry;

use crate::domain::{
    job::plan::{self, PacketView, PathwayView},
    packet,
};

/// Returns the two message types under which an OApp of this format enforces options for its users'
/// transfers. The first is that of a plain send.
pub fn message_types(format: packet::MessageFormat) -> [u16; 2] {
    if format == packet::MessageFormat::Usdt0Legacy {
        // A send, and a send that composes. Types 1 and 3 are the issuer's withdrawals and credits.
        [2, 4]
    } else {
        // The same two in an OFT, an ONFT and Nexus, and Stargate's taxi and bus. A V1-style or
        // opaque OApp has no published numbering, and is taken to follow these.
        [1, 2]
    }
}

/// The values of the Solidity enum `IAdministered.Role`, which the ABI gives as a plain number.
pub mod role {
    pub const NONE: u8 = 0;
    pub const OPERATOR: u8 = 1;
    pub const REVIEWER: u8 = 2;
}

mod desk {
    alloy::sol!(
        #[derive(Debug, PartialEq, Eq)]
        ReviewDesk,
        "artifacts/ReviewDesk.json"
    );
}

mod dvn {
    alloy::sol!(
        #[derive(Debug, PartialEq, Eq)]
        ComplianceDVN,
        "artifacts/ComplianceDVN.json"
    );
}

mod flood_guard {
    alloy::sol!(
        #[derive(Debug, PartialEq, Eq)]
        FloodGuard,
        "artifacts/FloodGuard.json"
    );
}

mod nilifier {
    alloy::sol!(Nilifier, "artifacts/Nilifier.json");
}

mod policies {
    alloy::sol!(PolicyRegistry, "artifacts/PolicyRegistry.json");
}

mod registry {
    alloy::sol!(
        #[derive(Debug, PartialEq, Eq)]
        SanctionsRegistry,
        "artifacts/SanctionsRegistry.json"
    );
}

impl From<packet::Pathway> for ComplianceDVN::Pathway {
    fn from(pathway: packet::Pathway) -> Self {
        Self {
            srcEid: pathway.src.0,
            sender: pathway.sender,
            receiver: pathway.receiver_address(),
        }
    }
}

impl IComplianceDVN::Item {
    /// Builds the entry that identifies a packet in a call to the DVN. `revision` is that of the
    /// DVN's record of the packet.
    pub fn new(packet: &packet::Packet, revision: u32) -> Self {
        Self {
            nonce: packet.header.nonce,
            revision,
            payloadHash: packet.payload_hash().0,
        }
    }
}

impl From<packet::Pathway> for FloodGuard::Pathway {
    fn from(pathway: packet::Pathway) -> Self {
        let ComplianceDVN::Pathway {
            srcEid,
            sender,
            receiver,
        } = pathway.into();
        Self {
            srcEid,
            sender,
            receiver,
        }
    }
}

impl ReviewDesk::Review {
    /// Builds one packet's entry in a desk's release or rejection. `revision` is that of the DVN's
    /// record of the packet, and `waived` is empty in a rejection.
    pub fn new(packet: &packet::Packet, revision: u32, waived: Vec<B256>) -> Self {
        let ComplianceDVN::Pathway {
            srcEid,
            sender,
            receiver,
        } = packet.header.pathway.into();
        Self {
            pathway: ReviewDesk::Pathway {
                srcEid,
                sender,
                receiver,
            },
            item: desk::IComplianceDVN::Item {
                nonce: packet.header.nonce,
                revision,
                payloadHash: packet.payload_hash().0,
            },
            waived,
        }
    }
}

impl Nilifier::nilifyCall {
    /// Builds the call that nilifies the nonces of withheld packets on one pathway.
    pub fn of<'a>(
        pathway: packet::Pathway,
        packets: impl Iterator<Item = &'a packet::Packet>,
    ) -> Self {
        let ComplianceDVN::Pathway {
            srcEid,
            sender,
            receiver,
        } = pathway.into();
        let item = |packet: &packet::Packet| nilifier::IComplianceDVN::Item {
            nonce: packet.header.nonce,
            revision: 0,
            payloadHash: packet.payload_hash().0,
        };
        Self {
            pathway: Nilifier::Pathway {
                srcEid,
                sender,
                receiver,
            },
            items: packets.map(item).collect(),
        }
    }
}

/// Returns the name and arguments of the error in revert data, or `None` if it is not an error of
/// the DVN, the guard or the review desk.
pub fn describe_error(data: &[u8]) -> Option<String> {
    fn describe<Errors: SolInterface + std::fmt::Debug>(data: &[u8]) -> Option<String> {
        let error = format!("{:?}", Errors::abi_decode(data).ok()?);
        Some(error.split_once('(')?.1.strip_suffix(')')?.to_owned())
    }
    describe::<ComplianceDVN::ComplianceDVNErrors>(data)
        .or_else(|| describe::<FloodGuard::FloodGuardErrors>(data))
        .or_else(|| describe::<ReviewDesk::ReviewDeskErrors>(data))
}

impl Endpoint::lzReceiveCall {
    /// Builds the call that delivers a packet to its receiver, as an executor would make it.
    pub fn of(packet: &packet::Packet) -> Self {
        let packet::Header { nonce, pathway } = packet.header;
        Self {
            origin: Origin {
                srcEid: pathway.src.0,
                sender: pathway.sender,
                nonce,
            },
            receiver: pathway.receiver_address(),
            guid: packet.guid().0,
            message: packet.message.clone(),
            extraData: Default::default(),
        }
    }
}

alloy::sol! {
    #![sol(all_derives)]

    struct Origin {
        uint32 srcEid;
        bytes32 sender;
        uint64 nonce;
    }

    struct UlnConfig {
        uint64 confirmations;
        uint8 requiredDVNCount;
        uint8 optionalDVNCount;
        uint8 optionalDVNThreshold;
        address[] requiredDVNs;
        address[] optionalDVNs;
    }

    /// LayerZero's `EndpointV2`.
    interface Endpoint {
        struct ConfigParam {
            uint32 eid;
            uint32 configType;
            bytes config;
        }

        event PacketVerified(Origin origin, address receiver, bytes32 payloadHash);
        event PacketDelivered(Origin origin, address receiver);
        event PacketNilified(uint32 srcEid, bytes32 sender, address receiver, uint64 nonce, bytes32 payloadHash);
        event PacketBurnt(uint32 srcEid, bytes32 sender, address receiver, uint64 nonce, bytes32 payloadHash);
        event InboundNonceSkipped(uint32 srcEid, bytes32 sender, address receiver, uint64 nonce);

        function eid() external view returns (uint32);
        function outboundNonce(address sender, uint32 dstEid, bytes32 receiver) external view returns (uint64);
        function lazyInboundNonce(address receiver, uint32 srcEid, bytes32 sender) external view returns (uint64);
        function inboundNonce(address receiver, uint32 srcEid, bytes32 sender) external view returns (uint64);
        function inboundPayloadHash(address receiver, uint32 srcEid, bytes32 sender, uint64 nonce)
            external view returns (bytes32);
        function getReceiveLibrary(address receiver, uint32 srcEid) external view returns (address lib, bool isDefault);
        function getSendLibrary(address sender, uint32 dstEid) external view returns (address);
        function isDefaultSendLibrary(address sender, uint32 dstEid) external view returns (bool);
        function delegates(address oapp) external view returns (address);
        function nilify(address oapp, uint32 srcEid, bytes32 sender, uint64 nonce, bytes32 payloadHash) external;
        function skip(address oapp, uint32 srcEid, bytes32 sender, uint64 nonce) external;
        function clear(address oapp, Origin origin, bytes32 guid, bytes message) external;
        function registerLibrary(address lib) external;
        function setDefaultSendLibrary(uint32 eid, address lib) external;
        function setDefaultReceiveLibrary(uint32 eid, address lib, uint256 gracePeriod) external;
        function setSendLibrary(address oapp, uint32 eid, address lib) external;
        function setReceiveLibrary(address oapp, uint32 eid, address lib, uint256 gracePeriod) external;
        function setConfig(address oapp, address lib, ConfigParam[] params) external;
        function lzReceive(Origin origin, address receiver, bytes32 guid, bytes message, bytes extraData)
            external payable;
    }

    /// The endpoint's queue of composed messages.
    interface Composer {
        event ComposeSent(address from, address to, bytes32 guid, uint16 index, bytes message);
        event ComposeDelivered(address from, address to, bytes32 guid, uint16 index);

        function lzCompose(address from, address to, bytes32 guid, uint16 index, bytes message, bytes extraData)
            external payable;
    }

    /// LayerZero's `SendUln302` and `ReceiveUln302`, in one interface.
    interface Uln {
        struct DefaultUlnConfig {
            uint32 eid;
            UlnConfig config;
        }

        struct ExecutorConfig {
            uint32 maxMessageSize;
            address executor;
        }

        struct DefaultExecutorConfig {
            uint32 eid;
            ExecutorConfig config;
        }

        event PayloadVerified(address dvn, bytes header, uint256 confirmations, bytes32 payloadHash);

        function hashLookup(bytes32 headerHash, bytes32 payloadHash, address dvn)
            external view returns (bool submitted, uint64 confirmations);
        function setDefaultUlnConfigs(DefaultUlnConfig[] params) external;
        function setDefaultExecutorConfigs(DefaultExecutorConfig[] params) external;
        function getAppUlnConfig(address oapp, uint32 eid) external view returns (UlnConfig);
        function getUlnConfig(address oapp, uint32 eid) external view returns (UlnConfig);
        function verify(bytes header, bytes32 payloadHash, uint64 confirmations) external;
        function commitVerification(bytes header, bytes32 payloadHash) external;
    }

    /// An OFT, with the functions that it inherits as an OApp, and the `mint` of our toy OFT.
    interface Oft {
        struct EnforcedOption {
            uint32 eid;
            uint16 msgType;
            bytes options;
        }

        struct SendParam {
            uint32 dstEid;
            bytes32 to;
            uint256 amountLD;
            uint256 minAmountLD;
            bytes extraOptions;
            bytes composeMsg;
            bytes oftCmd;
        }

        struct Fee {
            uint256 nativeFee;
            uint256 lzTokenFee;
        }

        struct FeeDetail {
            int256 amountLD;
            string description;
        }

        function owner() external view returns (address);
        function peers(uint32 eid) external view returns (bytes32);
        function enforcedOptions(uint32 eid, uint16 msgType) external view returns (bytes);
        function msgInspector() external view returns (address);
        function setMsgInspector(address inspector) external;
        function setPeer(uint32 eid, bytes32 peer) external;
        function setDelegate(address delegate) external;
        function setEnforcedOptions(EnforcedOption[] options) external;
        function mint(address to, uint256 amount) external;
        function sharedDecimals() external view returns (uint8);
        function balanceOf(address account) external view returns (uint256);
        function quoteSend(SendParam param, bool payInLzToken) external view returns (Fee);
        function quoteOFT(SendParam param)
            external view returns (uint256[2] limits, FeeDetail[] fees, uint256 sent, uint256 received);
        function approvalRequired() external view returns (bool);
        function token() external view returns (address);
        function send(SendParam param, Fee fee, address refundAddress) external payable;
    }

    /// LayerZero's Nexus, one OApp for many tokens.
    interface Nexus {
        /// The wrapper through which users send a token, or zero for an id that is not registered.
        function getOFTAddress(uint32 id) external view returns (address);
    }

    /// What a `VetoGuard` and a `FloodGuard` have in common, as an OApp's delegate on the endpoint.
    interface Guard {
        function serves(address dvn, address oapp) external view returns (bool);
        function execute(bytes data) external returns (bytes);
    }

    /// The access control of LayerZero's role-based OApps, which have no `owner`.
    interface Roles {
        function defaultAdmin() external view returns (address);
        function MESSAGE_NILIFIER_ROLE() external view returns (bytes32);
        function hasRole(bytes32 role, address account) external view returns (bool);
        function grantRole(bytes32 role, address account) external;
        function revokeRole(bytes32 role, address account) external;
    }
}

impl From<&IComplianceDVN::PathwayState> for PathwayView {
    fn from(state: &IComplianceDVN::PathwayState) -> Self {
        Self {
            confirmations: state.confirmations,
            required: state.required,
            guard: if state.guarded {
                plan::Guard::Veto
            } else {
                plan::Guard::None
            },
            paused: state.paused,
            halted: state.halted,
            lazy_inbound_nonce: state.lazyInboundNonce,
        }
    }
}

impl From<&IComplianceDVN::PacketState> for PacketView {
    fn from(state: &IComplianceDVN::PacketState) -> Self {
        Self {
            inbound_payload_hash: state.inboundPayloadHash,
            attested: state.attested,
            committable: state.committable,
        }
    }
}
