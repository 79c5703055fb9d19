// The types that the console's JSDoc comments refer to. Only `tsc` reads this file: the worker does not serve it.
// The API's types follow `worker/src/api/openapi.json`, and name only the fields that the console uses.

export type Verdict = "pass" | "pending" | "hold" | "veto";
export type Action = "flag" | "hold" | "veto";
export type VerdictCounts = Record<Verdict, number>;
/** A time in RFC 3339 form, in UTC. */
export type Timestamp = string;
/** A decimal number of tokens. It is a string because it may have more digits than a `number` holds. */
export type TokenAmount = string;

export interface Chain {
  name: string;
  eid: number;
  /** The base URL of the chain's block explorer. */
  explorer: string | null;
}

/** A source chain and a destination chain, by their endpoint ids. */
export interface Route {
  src_eid: number;
  dst_eid: number;
}

/** A way in which screening is not enforced on one pathway. */
export interface Lapse extends Route {
  lapse: string;
  problem: string;
}

/** What the lists say of one address. */
export interface Assessment {
  address: string;
  /** Whether the address is blocked, or `null` if that cannot be determined. */
  blocked: boolean | null;
  score: number;
  tags: string[];
  reasons: string[];
}

export interface ListHealth {
  name: string;
  source: string;
  action: Action;
  state: string;
  count: number;
  /** How long ago the list was last confirmed to be current, or `null` if it never was. */
  age_seconds: number | null;
  /** The same for the primary source alone. It differs only while a fallback stands in. */
  primary_age_seconds: number | null;
  /** The day that the list's document gives as its own, if it gives one. */
  document_date: string | null;
  /** What a person should look into. Each concern also has a remark. */
  concerns: string[];
  remarks: string[];
}

/** One version of a list, with the addresses in which it differs from the version before. */
export interface ListVersion {
  list: string;
  version: string;
  at: Timestamp;
  count: number;
  added: string[];
  removed: string[];
}

/** The summary of a packet that a search returns. */
export interface PacketRow extends Route {
  guid: string;
  nonce: number;
  payload_hash: string;
  tx_hash: string;
  verdict: Verdict;
  state: string;
  reasons: string[];
  /** The hash of the packet's latest screening decision. */
  decision: string | null;
  sent_at: Timestamp;
  oapp: string | null;
  /** The token that the packet carries, if the OApp is a Nexus. */
  token_id?: number;
  amount: TokenAmount | null;
  /** The account whose tokens were sent. */
  sender: string | null;
  recipient: string | null;
  /** The release, if a reviewer has ever released the packet. */
  released?: Release;
  /** The parties that were put on a list after the packet was delivered. */
  listed_since?: { address: string; list: string; at: Timestamp; reason: string }[];
}

export interface Release {
  /** The reviewer who completed the decision. */
  reviewer: string;
  /** The reviewer who approved it first, under the rule of two. */
  first_reviewer?: string;
  reason: string;
  /** What allowed a listing to be overridden, such as a licence. */
  authority?: string;
  at: Timestamp;
}

export interface PacketPage {
  packets: PacketRow[];
  /** The cursor of the next page, or `null` on the last page. */
  next: string | null;
}

/** Everything that the worker has recorded about a packet. */
export interface PacketHistory extends PacketRow {
  /** The id of the packet's case, while it is withheld. */
  case?: string | null;
  parties: ScreenedParty[];
  /** How their own chains write those of the parties that are on TON, Stellar or Initia. */
  native_addresses?: Record<string, string>;
  /** How many more parties the transaction has, which no list or policy names. */
  omitted_parties: number;
  findings: Finding[];
  /** The parties that funds from listed addresses have reached. */
  exposure?: Exposure[];
  /** The DVN contract's record of the packet. */
  record: { status: string; revision: number; evidence: string };
  timeline: TimelineEvent[];
}

export interface ScreenedParty {
  role: string;
  address: string;
  /** The list entries that the latest decision saw. */
  hits: Hit[];
  /** Those that name the party today, unless that cannot be told. */
  hits_now?: Hit[] | null;
}

/** A list entry that names a party. */
export interface Hit {
  list: string;
  version: string;
  action: Action;
  tags: string[];
  reason: string;
  name?: string;
  /** The party's id in the list. */
  entity_id?: string;
  programmes?: string[];
}

export interface Finding {
  kind?: CaseKind;
  action: Action;
  reason: string;
  waived?: boolean;
  /** The policy that made the finding, if one did. */
  policy?: string;
  /** Whether the policy runs in shadow mode, so that the finding does not count towards the verdict. */
  shadow?: boolean;
  /** The exemption that lifts the finding. */
  exemption?: { source: string; expires_at: Timestamp; reason: string };
}

/** The funds that have reached an address from listed addresses. */
export interface Exposure {
  address: string;
  /** The length of the shortest path, or `null` if none was found. */
  hops: number | null;
  amount: TokenAmount;
  /** The part of `amount` that came in one hop. */
  direct: TokenAmount;
  /** Whether the search stopped early, so that `amount` is a lower bound. */
  at_least: boolean;
  /** Some of the paths, a shortest one first. */
  paths: ExposurePath[];
}

/** An address's exposure under one OApp's `exposure` policy on one chain. */
export interface PolicyExposure extends Exposure {
  chain: string;
  oapp: string;
  max_hops: number;
  /** The policy's window, in seconds. */
  window: number;
  /** Why there is no answer yet. The fields of the answer must then not be read. */
  unavailable?: string;
}

export interface ExposurePath {
  /** The tainted funds that the path carries. */
  amount: TokenAmount;
  /** The transfers, from the listed address to the party. */
  links: ExposureLink[];
}

/** One transfer on a path. Its two chains differ if it was bridged. */
export interface ExposureLink extends Route {
  from: string;
  to: string;
  /** The whole transfer's amount, tainted or not. */
  amount: TokenAmount;
  /** The transaction on the source chain. */
  tx_hash: string;
}

/** Exposure paths, merged. `graph-layout.js` explains depths and lanes. */
export interface Graph {
  nodes: GraphNode[];
  edges: GraphEdge[];
}

export interface GraphNode {
  address: string;
  eid: number;
  isListed: boolean;
  isParty: boolean;
  depth: number;
  lane: number;
}

export interface GraphEdge {
  from: GraphNode;
  to: GraphNode;
  link: ExposureLink;
  lane: number;
}

/** The direction in which a graph's transfers run, with the sizes that follow from it. */
export interface Direction {
  /** The drawing's class in `style.css`. */
  name: string;
  /** A node's size in this direction. */
  length: number;
  /** A node's size at right angles to this direction. */
  breadth: number;
  /** The room between two depths. */
  gap: number;
  /** The room between two lanes. */
  laneGap: number;
  /** Turns a distance in this direction, and one at right angles to it, into x and y. */
  point(along: number, aside: number): [number, number];
}

export interface TimelineEvent {
  at: Timestamp;
  event: string;
  tx_hash: string | null;
  reviewer: string | null;
  first_reviewer?: string | null;
  reasons: string[];
}

/** The traffic from one OApp to its peer on another chain. */
export interface Pathway extends Route {
  oapp: string | null;
  sender: string;
  verdicts: VerdictCounts;
  open: number;
  /** Whether a withheld packet holds up the packets behind it. */
  blocked: boolean;
  /** Whether attestations between the pathway's two chains are halted. */
  halted: boolean;
  /** The number of withheld packets. */
  to_review: number;
  /** The verdicts of each hour, oldest first. It is empty if there are more pathways than `series_limit`. */
  series: VerdictCounts[];
}

/** Every pathway, and their counts added up. */
export interface Traffic {
  pathways: Pathway[];
  verdicts: VerdictCounts;
  open: number;
  series: VerdictCounts[];
  late_listings: number;
}

/** A reason why a pathway needs attention. */
export interface Concern {
  label: string;
  tone: Tone;
  applies: (pathway: Pathway, lapses: Lapse[]) => boolean;
}

/** The withheld packets of one token on one source chain, added up. */
export interface WithheldTotal {
  oapp: string | null;
  address: string;
  /** Which of its tokens, if the OApp is a Nexus. */
  token_id?: number;
  src_eid: number;
  packets: number;
  amount: TokenAmount;
  releasable: TokenAmount;
  /** How many of the packets have no known amount. */
  without_amount: number;
}

export type CaseKind = "list" | "denylist" | "policy" | "gap" | "unavailable" | "doubt";
export type CaseAction = "note" | "take" | "confirm";

/** The withheld packets of one party and one cause. */
export interface Case {
  id: string;
  party: string | null;
  party_name: string | null;
  kind: CaseKind;
  /** The name of the list or the policy. */
  cause: string;
  reason: string;
  verdict: "hold" | "veto";
  status: "open" | "confirmed";
  /** This and the next two are numbers of packets. */
  packets: number;
  confirmed: number;
  awaiting_approval: number;
  amounts: { oapp: string | null; token_id?: number; amount: TokenAmount }[];
  oldest: Timestamp;
  newest: Timestamp;
  /** The names of the destinations. */
  chains: string[];
  assignee: string | null;
  /** Whether the list has ceased to name the party, or `null` if that cannot be told. */
  cause_gone: boolean | null;
}

export interface CasePage {
  cases: Case[];
  /** The number of cases that match the filters. The other numbers are of the whole queue. */
  total: number;
  open_cases: number;
  open_packets: number;
  awaiting_approval: number;
}

export interface CaseDetail extends Case {
  then: Hit[];
  now: Hit[];
  other_findings: string[];
  approvals_required: number;
  rows: CaseRow[];
  actions: { at: Timestamp; action: CaseAction; reviewer: string; text: string; packets: number }[];
}

export interface CaseRow extends PacketRow {
  confirmed_by: string[];
  approval: Approval | null;
}

/** One reviewer's approval of a decision that takes two. */
export interface Approval {
  outcome: "released" | "rejected";
  reviewer: string;
  reason: string;
  at: Timestamp;
}

/** The packets that are selected on a case's page. There is no set until the page has first been drawn. */
export interface Selection {
  guids?: Set<string>;
}

export type ReviewAction = "release" | "reject";

/** The packets that a reviewer decides on, with what the page knows of them. */
export interface ReviewSubject {
  rows: PacketRow[];
  /** The id of their case, if they are all of it. */
  wholeCase?: string;
  /** As a case's `cause_gone`. */
  causeGone: boolean | null;
  /** Why they are withheld. */
  reasons: string[];
}

/** What a reviewer asks to have done with some packets. */
export interface ReviewRequest {
  action: ReviewAction;
  reason: string;
  force: boolean;
  authority?: string;
}

/** The unsigned transactions that carry out a `ReviewRequest`, and the packets that they leave out. */
export interface ReviewPlan {
  transactions: ReviewTransaction[];
  packets: { guid: string; warnings: string[] }[];
  refused: { guid: string; error: string; needs_force: boolean }[];
}

export interface ReviewTransaction {
  chain: string;
  chain_id: number;
  to: string;
  data: string;
  guids: string[];
  /** `false` if a second reviewer is still needed afterwards. */
  completes: boolean;
}

export type ReportName = "blocked" | "annual" | "activity";
export type ReportFormat = "html" | "csv" | "json";

/** The answer to each GET request, by its path. */
export interface Answers {
  /** `enforcing` is `false` if the worker only observes. */
  readyz: { ready: boolean; enforcing?: boolean; troubles: string[]; lapses: Lapse[] };
  "v1/cases": CasePage;
  "v1/chains": { chains: Chain[] };
  "v1/lists": { lists: ListHealth[] };
  "v1/lists/changes": { versions: ListVersion[] };
  "v1/packets": PacketPage;
  "v1/pathways": Traffic;
  "v1/withheld": { totals: WithheldTotal[] };
  [assess: `v1/assess/${string}`]: Assessment;
  [found: `v1/cases/${string}`]: CaseDetail;
  [reviewer: `v1/reviewers/${string}`]: { chains: { chain: string; is_reviewer: boolean }[] };
  [exposure: `v1/exposure/${string}`]: { exposure: PolicyExposure[] };
  [packet: `v1/packets/${string}`]: { packets: PacketHistory[] };
}

/** The answer to each POST request, by its path. */
export interface PostAnswers {
  "v1/reviews": ReviewPlan;
  [message: `v1/cases/${string}/message`]: { message: string; issued_at: Timestamp };
  [action: `v1/cases/${string}/actions`]: unknown;
}

export interface RequestOptions {
  method?: string;
  headers?: Record<string, string>;
  body?: string;
}

/** The fields by which `api.js` tells a failure from an answer. */
export interface Envelope {
  error?: string;
  troubles?: string[];
}

/** A failed request, with the HTTP status if the worker answered. */
export type ApiError = Error & { status?: number };

/** Whatever can be put into an element. `false`, `null` and `undefined` add nothing. */
export type Child = Node | string | number | false | null | undefined | Child[];
export type Attributes = Record<string, string | number | boolean | null | undefined | EventListener>;
/** The element that a tag such as `p.note` makes. */
export type ElementOf<Tag extends string> = Tag extends `${infer Name}.${string}`
  ? ElementOf<Name>
  : Tag extends keyof HTMLElementTagNameMap
    ? HTMLElementTagNameMap[Tag]
    : HTMLElement;
/** The colour of a badge or a banner, as a class of `style.css`. */
export type Tone = "good" | "warn" | "bad" | "released" | "plain";

/** A term in an officer's words, and a sentence that explains it. */
export interface Wording {
  label: string;
  meaning: string;
}

/** The parts of a dialog that asks for some fields and then does something with them. */
export interface Task {
  title: string;
  intro: Child;
  fields: Child;
  submit: HTMLButtonElement;
  /** Receives the values of the named fields. */
  run(values: Record<string, string>): Promise<void>;
}

/** The parameters of a URL that is being built. Those without a value are left out. */
export type Query = Record<string, string | number | null | undefined>;
/** The parameters in the URL of the page that is shown. */
export type PageParameters = Record<string, string | undefined>;
/** A function that draws a page. `id` is the part of the URL's path that follows the page's name. */
export type Page = (parameters: PageParameters, id?: string) => Child;

/** The result of each wallet method that the console calls. */
export interface WalletResults {
  eth_chainId: string;
  eth_requestAccounts: string[];
  eth_sendTransaction: string;
  eth_getTransactionReceipt: { status: string } | null;
  personal_sign: string;
  wallet_switchEthereumChain: null;
}

/** An EIP-1193 provider. */
export interface Wallet {
  request<M extends keyof WalletResults>(call: { method: M; params: unknown[] }): Promise<WalletResults[M]>;
}

declare global {
  interface Window {
    ethereum?: Wallet;
  }
}
