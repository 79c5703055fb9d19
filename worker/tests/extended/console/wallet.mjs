// A stand-in for a browser wallet (EIP-1193). The chains' nodes hold its keys, and sign.

import { page, rpc } from "./browser.mjs";

/**
 * Gives the page a wallet, which starts on the first of the chains. In the returned object, `account` chooses who
 * signs, `confirmations` counts what a real wallet would ask its user to sign, and the user declines the confirmation
 * whose number is `declineAt`.
 */
export async function installWallet(chains) {
  const wallet = { account: undefined, confirmations: 0, declineAt: undefined };
  let [chain] = chains;
  await page.exposeFunction("askWallet", async ({ method, params }) => {
    if (method === "eth_requestAccounts") return { result: [wallet.account] };
    if (method === "wallet_switchEthereumChain") {
      chain = chains.find(({ chain_id }) => chain_id === Number(params[0].chainId));
      return { result: null };
    }
    const isSigning = ["eth_sendTransaction", "personal_sign"].includes(method);
    if (isSigning && ++wallet.confirmations === wallet.declineAt) return { code: 4001 };
    return { result: await rpc(chain, method, params) };
  });
  await page.addInitScript(() => {
    window.ethereum = {
      async request(call) {
        const { result, code } = await window.askWallet(call);
        if (code) throw Object.assign(new Error("declined"), { code });
        return result;
      },
    };
  });
  return wallet;
}
