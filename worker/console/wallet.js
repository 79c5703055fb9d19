// Sends a review's transaction through the reviewer's own browser wallet (EIP-1193).

/** @import { ReviewTransaction, Wallet, WalletResults } from "./types.js" */

/**
 * The messages for a wallet's error codes. Each is made from the name of the chain.
 * @type {Map<number | undefined, (chain: string) => string>}
 */
const ERROR_MESSAGES = new Map([
  [4001, (_chain) => "You declined in the wallet."],
  [4902, (chain) => `Your wallet does not know ${chain}. Add that network to it and try again.`],
]);
/** How often the wallet is asked for a receipt. This is about one block of a fast chain. */
const POLL_MS = 1000;

/**
 * Calls a method of the wallet. The caller must have checked `hasWallet`.
 * @template {keyof WalletResults} Method
 * @param {Method} method
 * @param {...unknown} params
 */
function ask(method, ...params) {
  const wallet = /** @type {Wallet} */ (window.ethereum);
  return wallet.request({ method, params });
}

export const hasWallet = () => Boolean(window.ethereum);

/**
 * Sends a transaction that the worker has prepared, on its own chain and no other. Returns the transaction's hash.
 * @param {ReviewTransaction} transaction
 * @param {string} chain The chain's name, for error messages.
 */
export async function send({ chain_id, to, data }, chain) {
  const chainId = `0x${chain_id.toString(16)}`;
  const isOnChain = async () => Number(await ask("eth_chainId")) === chain_id;
  try {
    const [from] = await ask("eth_requestAccounts");
    if (!(await isOnChain())) await ask("wallet_switchEthereumChain", { chainId });
    if (!(await isOnChain())) throw new Error("it stayed on another chain");
    return await ask("eth_sendTransaction", { from, to, data, chainId });
  } catch (error) {
    const { code, message } = /** @type {Error & { code?: number }} */ (error);
    const general = `The wallet did not send it: ${message}. It needs a reviewer's account on ${chain}.`;
    throw new Error(ERROR_MESSAGES.get(code)?.(chain) ?? general);
  }
}

/**
 * Waits until a transaction has succeeded or `isWanted` returns false. Throws if the transaction reverted.
 * @param {string} hash
 * @param {() => boolean} isWanted
 */
export async function waitForReceipt(hash, isWanted) {
  while (isWanted()) {
    // A failed request for the receipt does not mean that the transaction has failed, so the wait goes on.
    const receipt = await ask("eth_getTransactionReceipt", hash).catch(() => null);
    if (receipt && Number(receipt.status) === 1) return;
    if (receipt)
      throw new Error(
        `Transaction ${hash} reverted. The account may be no reviewer, or the packet's record has changed.`,
      );
    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
  }
}
