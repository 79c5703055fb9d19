// Printed by `compliance-dvn layerzero-config`. Save it beside layerzero.config.ts as compliance-dvn.ts, and print it
// again whenever the deployment file changes.
//
// In layerzero.config.ts:
//
//   import { withComplianceDvn } from "./compliance-dvn";
//   export default async () => withComplianceDvn({ contracts, connections });
//
// In hardhat.config.ts, after the import of LayerZero's toolbox:
//
//   import { subtask } from "hardhat/config";
//   import { throughGuard } from "./compliance-dvn";
//   subtask("::lz:oapp:wire:configure", async (args, _, runSuper) => throughGuard(args.graph, await runSuper(args)));

/** The OApp's contracts, by the eid of their chain. */
const SITES: Record<number, Site> = {};

interface Site {
  oapp: string;
  endpoint: string;
  sendLibrary: string;
  receiveLibrary: string;
  dvn: string;
  otherDvns: string[];
  /** A role-based OApp has no guard. */
  guard: string | null;
  /** The fewest confirmations of each screened pathway that starts here, by the destination's eid. */
  sendsTo: Record<number, number>;
}

// The parts of LayerZero's types that this file reads.
type Point = { eid: number; address?: string | null };
type Uln = { confirmations?: bigint | number; requiredDVNs?: string[] };
type NodeConfig = { delegate?: string | null; owner?: string | null };
type EdgeConfig = {
  sendLibrary?: string;
  sendConfig?: { ulnConfig?: Uln };
  receiveConfig?: { ulnConfig?: Uln };
  receiveLibraryConfig?: { receiveLibrary: string };
  receiveLibraryTimeoutConfig?: { lib: string };
};
type Config = {
  contracts: { contract: Point; config?: NodeConfig }[];
  connections: { from: Point; to: Point; config?: EdgeConfig }[];
};
type Graph = {
  contracts: { point: Point; config?: NodeConfig }[];
  connections: { vector: { from: Point; to: Point }; config?: EdgeConfig }[];
};
type Transaction = { point: Point; data: string };

/** The selector of the guard's `execute(bytes)`. */
const EXECUTE = "0x09c5eabe";

/** Returns the config with the guard as each delegate, and with the compliance DVN required on each screened pathway. */
export function withComplianceDvn<C extends Config>(config: C): C {
  return {
    ...config,
    contracts: config.contracts.map((node) => {
      const guard = siteOf(node.contract)?.guard;
      return guard ? { ...node, config: { ...node.config, delegate: guard } } : node;
    }),
    connections: config.connections.map((edge) => ({ ...edge, config: screened(edge.from, edge.to, edge.config) })),
  };
}

/**
 * Returns the tool's transactions with each call of the endpoint sent through the guard, which passes on the calls of
 * the OApp's owner. Throws if `graph`, from which they were made, would remove the guard or the compliance DVN.
 */
export function throughGuard<T extends Transaction>(graph: Graph, transactions: T[]): T[] {
  const dropsGuard = graph.contracts.some(({ point, config }) => {
    const guard = siteOf(point)?.guard;
    return guard && config?.delegate && !isSame(config.delegate, guard);
  });
  const dropsDvn = graph.connections.some(({ vector, config }) => {
    const wanted = screened(vector.from, vector.to, config);
    return wanted?.sendConfig !== config?.sendConfig || wanted?.receiveConfig !== config?.receiveConfig;
  });
  if (dropsGuard || dropsDvn) {
    throw new Error(
      "This config would switch screening off. Pass it through withComplianceDvn in layerzero.config.ts.",
    );
  }
  const stranger = graph.contracts.find(({ point, config }) => {
    const guard = SITES[point.eid]?.guard;
    return guard && !siteOf(point) && isSame(config?.delegate, guard);
  });
  if (stranger) {
    throw new Error(
      `${stranger.point.address} would get another OApp's guard. Give its address in layerzero.config.ts.`,
    );
  }
  return transactions.map((transaction) => {
    const { point, data } = transaction;
    const site = SITES[point.eid];
    // Every setting on the endpoint has the OApp as its first argument.
    const isOurs = site && isSame(point.address, site.endpoint) && isSame(`0x${data.slice(34, 74)}`, site.oapp);
    if (!isOurs || !site.guard) return transaction;
    return { ...transaction, point: { ...point, address: site.guard }, data: execute(data) };
  });
}

/** A connection configures the OApp at `from`: how it sends to `to`, and how it receives from there. */
function screened(from: Point, to: Point, config?: EdgeConfig): EdgeConfig | undefined {
  const site = siteOf(from);
  if (!site || !config) return config;
  const outbound = site.sendsTo[to.eid];
  const inbound = SITES[to.eid]?.sendsTo[from.eid];
  const name = `The connection from ${from.eid} to ${to.eid}`;
  const result = { ...config };
  // DVNs are set for each library, and the tool selects a library before it sets them. Until then the defaults apply.
  if (outbound !== undefined && !isSame(config.sendLibrary ?? site.sendLibrary, site.sendLibrary)) {
    throw new Error(`${name} names a send library that may not pay the compliance DVN. Keep the one in use.`);
  }
  if (outbound !== undefined && config.sendConfig)
    result.sendConfig = requiring(config.sendConfig, site, outbound, name);
  if (inbound === undefined) return result;

  const library = config.receiveLibraryConfig?.receiveLibrary ?? site.receiveLibrary;
  const graced = config.receiveLibraryTimeoutConfig?.lib ?? site.receiveLibrary;
  if (!isSame(library, site.receiveLibrary) || !isSame(graced, site.receiveLibrary)) {
    throw new Error(`${name} accepts a receive library that may not require the compliance DVN. Keep the one in use.`);
  }
  if (config.receiveConfig) result.receiveConfig = requiring(config.receiveConfig, site, inbound, name);
  return result;
}

/** Returns one side with the site's DVNs and at least `confirmations`. A side that needs no change is returned itself. */
function requiring(side: { ulnConfig?: Uln }, site: Site, confirmations: number, name: string): { ulnConfig?: Uln } {
  // The tool leaves the DVNs alone where it is given no `ulnConfig`.
  if (!side.ulnConfig) return side;
  const { requiredDVNs, confirmations: given } = side.ulnConfig;
  if (!requiredDVNs || given === undefined) {
    throw new Error(`${name} follows LayerZero's defaults, which can change. Give its requiredDVNs and confirmations.`);
  }
  const missing = [site.dvn, ...site.otherDvns].filter((dvn) => !requiredDVNs.some((named) => isSame(named, dvn)));
  if (missing.length === 0 && given >= confirmations) return side;
  const ulnConfig = {
    ...side.ulnConfig,
    confirmations: given >= confirmations ? given : BigInt(confirmations),
    requiredDVNs: requiredDVNs.concat(missing),
  };
  return { ...side, ulnConfig };
}

/** A contract that is given by its name alone is taken to be the OApp. */
function siteOf(point: Point): Site | undefined {
  const site = SITES[point.eid];
  return site && isSame(point.address ?? site.oapp, site.oapp) ? site : undefined;
}

function isSame(address: string | null | undefined, other: string): boolean {
  return address?.toLowerCase() === other.toLowerCase();
}

/** ABI-encodes `execute(data)`. */
function execute(data: string): string {
  const digits = data.slice(2);
  const word = (value: number) => value.toString(16).padStart(64, "0");
  return EXECUTE + word(32) + word(digits.length / 2) + digits.padEnd(Math.ceil(digits.length / 64) * 64, "0");
}
