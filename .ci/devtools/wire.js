// Does what `lz:oapp:wire` does, with LayerZero's published libraries and without Hardhat: loads a config, lists the
// transactions that the chains need, and sends them. `worker/tests/extended/devtools.rs` runs it.
//
// Its argument is a JSON file with these settings:
//   module   the path of what `compliance-dvn layerzero-config` printed
//   chains   each chain's eid, rpc, oft, and the libraries, executor and DVN that the issuer's own config names
//   key      the owner's key
//   change   values that replace those in each connection's config
//   uses     which of the module's two functions the issuer has put in place
//   safe     whether to hand the OFT to a new Safe, and send through that
// It prints the number of transactions, or fails with the first error.
const fs = require("node:fs");
const path = require("node:path");
const { createSignAndSend } = require("@layerzerolabs/devtools");
const { GnosisOmniSignerEVM, OmniSignerEVM } = require("@layerzerolabs/devtools-evm");
const { setDefaultLogLevel } = require("@layerzerolabs/io-devtools");
const { configureOApp, OAppOmniGraphSchema } = require("@layerzerolabs/ua-devtools");
const { createOAppFactory } = require("@layerzerolabs/ua-devtools-evm");
const { ethers } = require("ethers");
const ts = require("typescript");

const OFT_ABI = require("../../worker/artifacts/ToyOFT.json").abi;
const SAFE_ARTIFACTS = "@safe-global/safe-contracts/build/artifacts/contracts";
const NOBODY = ethers.constants.AddressZero;
const settings = JSON.parse(fs.readFileSync(process.argv[2], "utf8"));

function load(file) {
  const compilerOptions = { module: ts.ModuleKind.CommonJS, target: ts.ScriptTarget.ES2020 };
  const compiled = path.join(path.dirname(file), "compliance-dvn.cjs");
  fs.writeFileSync(compiled, ts.transpile(fs.readFileSync(file, "utf8"), compilerOptions));
  return require(compiled);
}

/** The config of an issuer who has never heard of our DVN, in the shape that `metadata-tools` gives it. */
function issuersConfig(delegate) {
  const point = ({ eid }) => ({ eid, contractName: "Token" });
  const connection = (from, to) => {
    const ulnConfig = { confirmations: 3n, requiredDVNs: [from.dvn], optionalDVNs: [], optionalDVNThreshold: 0 };
    const config = {
      sendLibrary: from.send_uln,
      // The tool compares this address as text, with its checksum.
      receiveLibraryConfig: { receiveLibrary: ethers.utils.getAddress(from.receive_uln), gracePeriod: 0n },
      sendConfig: { executorConfig: { maxMessageSize: 9000, executor: from.executor }, ulnConfig },
      receiveConfig: { ulnConfig },
      enforcedOptions: [{ msgType: 1, optionType: 1, gas: 250_000, value: 0 }],
    };
    return { from: point(from), to: point(to), config: { ...config, ...settings.change } };
  };
  const [alpha, beta] = settings.chains;
  return {
    contracts: settings.chains.map((chain) => ({ contract: point(chain), config: { delegate } })),
    connections: [connection(alpha, beta), connection(beta, alpha)],
  };
}

/** Gives each contract its address, as Hardhat's deployments would. */
function resolve({ contracts, connections }) {
  const point = ({ eid }) => ({ eid, address: settings.chains.find((chain) => chain.eid === eid).oft });
  return OAppOmniGraphSchema.parse({
    contracts: contracts.map(({ contract, config }) => ({ point: point(contract), config })),
    connections: connections.map(({ from, to, config }) => ({ vector: { from: point(from), to: point(to) }, config })),
  });
}

function walletOn(eid) {
  const provider = new ethers.providers.StaticJsonRpcProvider(settings.chains.find((chain) => chain.eid === eid).rpc);
  provider.pollingInterval = 50;
  return new ethers.Wallet(settings.key, provider);
}

/**
 * Hands the OFT to a new Safe of one owner, and returns the tool's signer for that Safe. In place of Safe's transaction
 * service, each proposal is executed at once.
 */
async function safeSigner(eid) {
  const wallet = walletOn(eid);
  const deploy = async (name, ...args) => {
    const { abi, bytecode } = require(`${SAFE_ARTIFACTS}/${name}.sol/${path.basename(name)}.json`);
    return (await new ethers.ContractFactory(abi, bytecode, wallet).deploy(...args)).deployed();
  };
  const singleton = await deploy("Safe");
  const safe = singleton.attach((await deploy("proxies/SafeProxy", singleton.address)).address);
  await (await safe.setup([wallet.address], 1, NOBODY, "0x", NOBODY, NOBODY, 0, NOBODY)).wait();
  const oft = new ethers.Contract(settings.chains.find((chain) => chain.eid === eid).oft, OFT_ABI, wallet);
  await (await oft.transferOwnership(safe.address)).wait();

  const service = {
    getNextNonce: async () => String(await safe.nonce()),
    proposeTransaction: async ({ safeTransactionData: { to, value, data, operation }, senderSignature }) => {
      await (await safe.execTransaction(to, value, data, operation, 0, 0, 0, NOBODY, NOBODY, senderSignature)).wait();
    },
  };
  const chainId = await wallet.getChainId();
  const multiSend = (await deploy("libraries/MultiSendCallOnly")).address;
  const contractNetworks = { [chainId]: { multiSendAddress: multiSend, multiSendCallOnlyAddress: multiSend } };
  const config = { safeAddress: safe.address, contractNetworks };
  return new GnosisOmniSignerEVM(eid, wallet, "", config, BigInt(chainId), undefined, service);
}

async function main() {
  setDefaultLogLevel("error");
  const { withComplianceDvn, throughGuard } = load(settings.module);
  const config = issuersConfig(new ethers.Wallet(settings.key).address);
  const graph = resolve(settings.uses.includes("withComplianceDvn") ? withComplianceDvn(config) : config);
  const contractOf = async ({ eid, address }) => ({
    eid,
    contract: new ethers.Contract(address, OFT_ABI, walletOn(eid).provider),
  });
  const listed = await configureOApp(graph, createOAppFactory(contractOf));
  const transactions = settings.uses.includes("throughGuard") ? throughGuard(graph, listed) : listed;

  const keySigner = async (eid) => new OmniSignerEVM(eid, walletOn(eid));
  const [sent, errors] = await createSignAndSend(settings.safe ? safeSigner : keySigner)(transactions);
  if (errors.length > 0) throw errors[0].error;
  console.log(sent.length);
}

main().catch((error) => {
  console.error(error.message);
  process.exitCode = 1;
});
