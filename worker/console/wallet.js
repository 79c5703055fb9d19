// The reviewer's own browser wallet (EIP-1193), which signs every decision and every note.

/** @import { ReviewTransaction, Wallet, WalletResults } from "./types.js" */

/** The error code with which a wallet says that its user declined. */
const DECLINED = 4001;
/** The error code with which a wallet says that it does not know a chain. */
const UNKNOWN_CHAIN = 4902;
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
 * Turns a wallet's error into one for the reviewer.
 * @param {unknown} error
 * @param {string} failure What did not happen.
 */
function explain(error, failure) {
  const { code, message } = /** @type {Error & { code?: number }} */ (error);
  return new Error(code === DECLINED ? "You declined in the wallet." : `${failure}: ${message}.`);
}

/** Returns the account that is chosen in the wallet. */
export async function connect() {
  try {
    const [account] = await ask("eth_requestAccounts");
    if (!account) throw new Error("it has no account");
    return account;
  } catch (error) {
    throw explain(error, "The wallet did not connect");
  }
}

/**
 * Signs a text (EIP-191), and returns the signature.
 * @param {string} message
 * @param {string} account
 */
export async function sign(message, account) {
  const bytes = Array.from(new TextEncoder().encode(message), (byte) => byte.toString(16).padStart(2, "0"));
  try {
    return await ask("personal_sign", `0x${bytes.join("")}`, account);
  } catch (error) {
    throw explain(error, "The wallet did not sign");
  }
}

/**
 * Sends a transaction that the worker has prepared, on its own chain and no other. Returns the transaction's hash.
 * @param {ReviewTransaction} transaction
 * @param {string} from
 */
export async function send({ chain, chain_id, to, data }, from) {
  const chainId = `0x${chain_id.toString(16)}`;
  const isOnChain = async () => Number(await ask("eth_chainId")) === chain_id;
  try {
    if (!(await isOnChain())) await ask("wallet_switchEthereumChain", { chainId });
    if (!(await isOnChain())) throw new Error("it stayed on another chain");
    return await ask("eth_sendTransaction", { from, to, data, chainId });
  } catch (error) {
    if (/** @type {{ code?: number }} */ (error).code === UNKNOWN_CHAIN)
      throw new Error(`Your wallet does not know ${chain}. Add that network to it and try again.`);
    throw explain(error, `The wallet did not send it on ${chain}`);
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
      throw new Error(`Transaction ${hash} reverted. One of its packets may have been decided on meanwhile.`);
    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
  }
}
