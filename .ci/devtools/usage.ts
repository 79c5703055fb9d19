// Compiles only if the printed module's functions take and return LayerZero's published types.
import type { OmniTransaction } from "@layerzerolabs/devtools";
import type { OAppEdgeConfig, OAppNodeConfig, OAppOmniGraph } from "@layerzerolabs/ua-devtools";
import { throughGuard, withComplianceDvn } from "../../worker/src/cli/layerzero_config";

// The shape of `OAppOmniGraphHardhat`, whose package needs Hardhat.
type Point = { eid: number; contractName?: string | null; address?: string | null };
type Config = {
  contracts: { contract: Point; config?: OAppNodeConfig }[];
  connections: { from: Point; to: Point; config?: OAppEdgeConfig }[];
};

export const configure = (config: Config): Config => withComplianceDvn(config);
export const route = (graph: OAppOmniGraph, calls: OmniTransaction[]): OmniTransaction[] => throughGuard(graph, calls);
