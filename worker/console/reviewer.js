// Checks that the wallet's account is a reviewer's, before it is asked to sign anything.

import { get } from "./api.js";
import { connect } from "./wallet.js";

/**
 * Returns the wallet's account. Throws if it is no reviewer on any chain, or on one of those that are named. The worker
 * leaves out a chain that it cannot read, and checks the role again when it prepares what is to be signed.
 * @param {string[]} needed
 */
export async function connectReviewer(needed = []) {
  const account = await connect();
  const { chains } = await get(`v1/reviewers/${encodeURIComponent(account)}`);
  const refusing = chains.filter((chain) => !chain.is_reviewer).map((chain) => chain.chain);
  const isStranger = chains.length > 0 && refusing.length === chains.length;
  const lacking = isStranger ? refusing : refusing.filter((chain) => needed.includes(chain));
  if (lacking.length === 0) return account;
  const advice = "Choose a reviewer's account in your wallet, and try again.";
  throw new Error(`${account} is not a reviewer on ${lacking.join(" or ")}. ${advice}`);
}
