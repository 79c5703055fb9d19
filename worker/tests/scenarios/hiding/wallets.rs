//! Deploys and drives the published bytecode of ERC-4337's EntryPoint, with its sample account and
//! paymaster, and of Safe.

use std::fs;

use alloy::{
    primitives::{Address, B256, Bytes, U64, U256, address},
    signers::{SignerSync, local::PrivateKeySigner},
    sol_types::{SolCall, SolValue},
};
use compliance_dvn::{
    admin::wiring::creation,
    devnet::{SentDemoTransfer, Transaction, tokens},
};

use super::oapps::clean_send;
use crate::world::{Router::Step, World};

/// The contract through which the EntryPoint gets the same address on every chain.
const CREATE2_DEPLOYER: Address = address!("0x4e59b44847b379578588920cA78FbF26c0B4956C");

alloy::sol! {
    struct UserOperation {
        address sender; uint256 nonce; bytes initCode; bytes callData; uint256 callGasLimit;
        uint256 verificationGasLimit; uint256 preVerificationGas; uint256 maxFeePerGas;
        uint256 maxPriorityFeePerGas; bytes paymasterAndData; bytes signature;
    }

    function handleOps(UserOperation[] operations, address beneficiary) external;
    function getUserOpHash(UserOperation operation) external returns (bytes32);
    function getNonce(address account, uint192 key) external returns (uint256);
    function getHash(UserOperation operation, uint48 validUntil, uint48 validAfter) external returns (bytes32);
    function createAccount(address owner, uint256 salt) external returns (address);
    function execute(address to, uint256 value, bytes data) external;

    function multiSend(bytes calls) external payable;
    function setup(
        address[] owners, uint256 threshold, address to, bytes data, address fallbackHandler,
        address paymentToken, uint256 payment, address paymentReceiver
    ) external;
    function execTransaction(
        address to, uint256 value, bytes data, uint8 operation, uint256 safeTxGas, uint256 baseGas,
        uint256 gasPrice, address gasToken, address refundReceiver, bytes signatures
    ) external;
    function enableModule(address module) external;
    function execTransactionFromModule(address to, uint256 value, bytes data, uint8 operation) external;
}

fn artifact(path: &str) -> String {
    let packages = concat!(env!("CARGO_MANIFEST_DIR"), "/../node_modules");
    fs::read_to_string(format!("{packages}/{path}.json")).expect("run `npm ci`")
}

fn erc4337_artifact(name: &str) -> String {
    artifact(&format!("@account-abstraction/contracts/artifacts/{name}"))
}

fn safe_artifact(folder: &str, name: &str) -> String {
    artifact(&format!(
        "@safe-global/safe-contracts/build/artifacts/contracts/{folder}{name}.sol/{name}"
    ))
}

/// Returns a step that calls a contract, and sends it no coin.
pub fn step(to: Address, call: &impl SolCall) -> Step {
    Step {
        to,
        value: U256::ZERO,
        data: call.abi_encode().into(),
    }
}

/// Makes a call on alpha as a transaction of the user's, and returns the transfers that it sent.
pub async fn transact(world: &World, Step { to, value, data }: Step) -> Vec<SentDemoTransfer> {
    let transaction = Transaction {
        from: world.user,
        to: Some(to),
        data,
        value,
        gas: U64::from(10_000_000),
    };
    SentDemoTransfer::all_in(&world.alpha.node.execute(&transaction).await.unwrap())
}

/// A router that is paid in native coin and sends tokens of its own, so that no token transfer
/// names its caller.
pub struct NativeRouter(Address);

impl NativeRouter {
    pub async fn deploy(world: &World) -> Self {
        let mut batch = world.alpha.node.batch(world.owner).await.unwrap();
        let router = batch
            .deploy(&safe_artifact("libraries/", "MultiSendCallOnly"), &())
            .unwrap();
        batch.run().await.unwrap();
        world
            .alpha
            .fund_with_tokens(world.owner, router, tokens(100))
            .await
            .unwrap();
        Self(router)
    }

    /// Returns a call that pays the router to send a token to a clean address, and then to make the
    /// calls in `then`.
    pub async fn purchase(&self, world: &World, then: Vec<Step>) -> Step {
        let send = clean_send(world).await;
        let value = send.value;
        // Each call starts with a zero byte, which says that it is no delegate call.
        let pack = |Step { to, value, data }| (false, to, value, U256::from(data.len()), data);
        let steps = [send].into_iter().chain(then);
        let calls = steps
            .flat_map(|step| pack(step).abi_encode_packed())
            .collect();
        Step {
            value,
            ..step(self.0, &multiSendCall { calls })
        }
    }
}

/// An EntryPoint on alpha. One key owns all its accounts, and signs for its paymaster.
pub struct EntryPoint<'a> {
    world: &'a World,
    address: Address,
    factory: Address,
    key: PrivateKeySigner,
    pub paymaster: Address,
}

impl<'a> EntryPoint<'a> {
    /// Deploys the EntryPoint at the address that it has on public chains.
    pub async fn published(world: &'a World) -> Self {
        Self::deploy(world, B256::ZERO).await
    }

    /// Deploys the same code at an address that the worker does not know.
    pub async fn private(world: &'a World) -> Self {
        Self::deploy(world, B256::random()).await
    }

    async fn deploy(world: &'a World, salt: B256) -> Self {
        let code = creation::of_artifact(&erc4337_artifact("EntryPoint"), &[])
            .unwrap()
            .data;
        let address = CREATE2_DEPLOYER.create2_from_code(salt, &code);
        let data = [&salt[..], &code].concat().into();
        transact(
            world,
            Step {
                to: CREATE2_DEPLOYER,
                value: U256::ZERO,
                data,
            },
        )
        .await;

        let key = PrivateKeySigner::random();
        let mut batch = world.alpha.node.batch(world.owner).await.unwrap();
        let factory = batch
            .deploy(&erc4337_artifact("SimpleAccountFactory"), &(address,))
            .unwrap();
        let paymaster = batch
            .deploy(
                &erc4337_artifact("VerifyingPaymaster"),
                &(address, key.address()),
            )
            .unwrap();
        batch.run().await.unwrap();
        Self {
            world,
            address,
            factory,
            key,
            paymaster,
        }
    }

    /// Creates an account, and gives it native coin.
    pub async fn account(&self) -> Address {
        let node = &self.world.alpha.node;
        let create = createAccountCall {
            owner: self.key.address(),
            salt: B256::random().into(),
        };
        let account = node.read(self.factory, &create).await.unwrap();
        transact(self.world, step(self.factory, &create)).await;
        node.fund(account).await.unwrap();
        account
    }

    /// Returns a signed operation in which the account makes a call, through a paymaster if one is
    /// given.
    pub async fn operation(
        &self,
        sender: Address,
        paymaster: Option<Address>,
        Step { to, value, data }: Step,
    ) -> UserOperation {
        let node = &self.world.alpha.node;
        let nonce = getNonceCall {
            account: sender,
            key: Default::default(),
        };
        let mut operation = UserOperation {
            sender,
            nonce: node.read(self.address, &nonce).await.unwrap(),
            initCode: Bytes::new(),
            callData: executeCall { to, value, data }.abi_encode().into(),
            callGasLimit: U256::from(2_000_000),
            verificationGasLimit: U256::from(500_000),
            preVerificationGas: U256::ZERO,
            maxFeePerGas: U256::ZERO,
            maxPriorityFeePerGas: U256::ZERO,
            paymasterAndData: Bytes::new(),
            signature: Bytes::new(),
        };
        if let Some(paymaster) = paymaster {
            let sponsorship =
                |signature: &[u8]| [&paymaster[..], &[0; 64], signature].concat().into();
            // The paymaster's hash depends on the length of its own signature.
            operation.paymasterAndData = sponsorship(&[0; 65]);
            let hash = getHashCall {
                operation: operation.clone(),
                validUntil: Default::default(),
                validAfter: Default::default(),
            };
            operation.paymasterAndData =
                sponsorship(&self.sign(node.read(paymaster, &hash).await.unwrap()));
        }
        let hash = getUserOpHashCall {
            operation: operation.clone(),
        };
        operation.signature = self.sign(node.read(self.address, &hash).await.unwrap());
        operation
    }

    fn sign(&self, hash: B256) -> Bytes {
        self.key
            .sign_message_sync(&hash[..])
            .unwrap()
            .as_bytes()
            .into()
    }

    /// Returns the call with which a bundler submits the operations.
    pub fn bundle(&self, operations: Vec<UserOperation>) -> Step {
        step(
            self.address,
            &handleOpsCall {
                operations,
                beneficiary: self.world.user,
            },
        )
    }
}

/// A Safe on alpha with one owner, which holds native coin.
pub struct Safe {
    pub address: Address,
    owner: Address,
}

impl Safe {
    pub async fn deploy(world: &World, owner: Address) -> Self {
        let mut batch = world.alpha.node.batch(world.owner).await.unwrap();
        let singleton = batch.deploy(&safe_artifact("", "Safe"), &()).unwrap();
        let address = batch
            .deploy(&safe_artifact("proxies/", "SafeProxy"), &(singleton,))
            .unwrap();
        let setup = setupCall {
            owners: vec![owner],
            threshold: U256::ONE,
            to: Address::ZERO,
            data: Bytes::new(),
            fallbackHandler: Address::ZERO,
            paymentToken: Address::ZERO,
            payment: U256::ZERO,
            paymentReceiver: Address::ZERO,
        };
        batch.call(address, &setup);
        batch.run().await.unwrap();
        world.alpha.node.fund(address).await.unwrap();
        Self { address, owner }
    }

    /// Returns the call with which the owner has the Safe make a call.
    pub fn execute(&self, Step { to, value, data }: Step) -> Step {
        // A signature of type 1 says that the owner is the caller.
        let signatures = [&self.owner.into_word()[..], &[0; 32], &[1]]
            .concat()
            .into();
        let execute = execTransactionCall {
            to,
            value,
            data,
            operation: 0,
            safeTxGas: U256::ZERO,
            baseGas: U256::ZERO,
            gasPrice: U256::ZERO,
            gasToken: Address::ZERO,
            refundReceiver: Address::ZERO,
            signatures,
        };
        step(self.address, &execute)
    }

    /// Returns the call with which the owner enables a module.
    pub fn enable(&self, module: Address) -> Step {
        self.execute(step(self.address, &enableModuleCall { module }))
    }

    /// Returns the call with which a module has the Safe make a call.
    pub fn execute_as_module(&self, Step { to, value, data }: Step) -> Step {
        step(
            self.address,
            &execTransactionFromModuleCall {
                to,
                value,
                data,
                operation: 0,
            },
        )
    }
}
