// Serves one Hardhat chain on loopback until it is killed, and prints `Listening on HOST:PORT` once it is ready.
//
// CHAIN_ID    The chain id. The default is 31337.
// PORT        The port. The default is any free one.
// CHAIN_TYPE  `l1`, which is the default, or `op`.
// BLOCK_TIME  The milliseconds between blocks. By default a block is mined for each transaction.
// HARDFORK    Such as `osaka` or `amsterdam`. The default is Hardhat's own for the chain type.

// Hardhat reads these as it loads, so it is imported after they are set.
process.env.CI = "true";
process.env.HARDHAT_DISABLE_TELEMETRY = "true";
const { createHardhatRuntimeEnvironment } = await import("hardhat/hre");

const HOST = "127.0.0.1";
/** The gas limit of a block, which is the same as Ethereum's. */
const BLOCK_GAS_LIMIT = 60_000_000;

const { CHAIN_ID = "31337", PORT = "0", CHAIN_TYPE = "l1", HARDFORK, BLOCK_TIME } = process.env;

/** @type {import("hardhat/types/config").EdrNetworkUserConfig} */
const chain = {
  type: "edr-simulated",
  chainId: Number(CHAIN_ID),
  chainType: CHAIN_TYPE,
  hardfork: HARDFORK,
  blockGasLimit: BLOCK_GAS_LIMIT,
  // Otherwise each block is a second later than the last, and fast blocks run ahead of the clock.
  allowBlocksWithSameTimestamp: true,
  // A real node returns the hash of a transaction that will revert.
  throwOnTransactionFailures: false,
};
if (BLOCK_TIME) {
  chain.mining = { auto: false, interval: Number(BLOCK_TIME), mempool: { order: "fifo" } };
}
if (HARDFORK === "amsterdam") {
  // Since EIP-8037, a gas limit may exceed 2^24.
  chain.transactionGasCap = false;
}

const hardhat = await createHardhatRuntimeEnvironment({ networks: { chain } }, {}, import.meta.dirname);
const server = await hardhat.network.createServer({ network: "chain", chainType: CHAIN_TYPE }, HOST, Number(PORT));
const { port } = await server.listen();
console.log(`Listening on ${HOST}:${port}`);
