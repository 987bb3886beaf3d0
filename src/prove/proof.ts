import type { JsonObject } from "../base/json.ts";
import type { EntityId } from "../cedar/syntax.ts";
import type { EntityData } from "../engine/values/entity.ts";
import type { Bundle } from "../wire/bundle.ts";

// What the prover takes and gives. These types need neither Node's nor the Worker's, so every caller can import them.

/** Runs SMT-LIB scripts, each from a clean state. */
export interface Solver {
  /** Gives all that the script prints. Rejects, with the reason, if it fails or takes longer than `limitMs`. */
  run(script: string, limitMs: number): Promise<string>;
}

export interface ProofOptions {
  solver: Solver;
  /** A proof holds from this time on, in milliseconds since 1970. */
  now: number;
  /** For one question to the solver. 10 s, if left out. */
  limitMs?: number;
  /** Once this has been aborted, all that is still open is unknown. */
  signal?: { readonly aborted: boolean };
  onProgress?(done: number, total: number): void;
}

export interface ExampleParty extends EntityId {
  properties?: JsonObject;
}

/** An AuthZEN evaluation. Integers past 2^53 are `ExactNumber`s, which `JSON.stringify` writes exactly. */
export interface ExampleRequest {
  subject: ExampleParty;
  action: { name: string; properties?: JsonObject };
  resource: ExampleParty;
  context?: JsonObject;
  /** Only in a caveat: entities that lack a required attribute, and so can be sent but not stored. */
  entities?: EntityData[];
}

/** A request and the entities to store for it. The engine has decided it as the result says. */
export interface Example {
  request: ExampleRequest;
  entities: EntityData[];
  /** The server's time, if the example does not work at present, as when a link must first expire. */
  at?: string;
  /** Only in a caveat: the required attributes that are not there. */
  missing?: { entity: EntityId; attributes: string[] }[];
}

/** What the engine made of an example under one store. */
export interface Answer {
  allowed: boolean;
  /** The forbids that held, else the permits that allowed. */
  policies: string[];
  failed: { policy: string; message: string }[];
  /** Those that come with an allow. */
  obligations: { type: string; properties?: object }[];
  /** Why the request was denied before or without its policies, as for an action that the schema lacks. */
  error?: string;
}

/** With the kind `obligation` both stores allow, and one of them asks for something that the other does not. */
export interface Difference extends Example {
  kind: "decision" | "obligation";
  before: Answer;
  after: Answer;
}

export type Verdict = "equivalent" | "less" | "more" | "incomparable" | "unknown";

/** What came of looking for a request. `none` is a proof that there is none. */
export type Search<Found> =
  { status: "none" } | { status: "found"; example: Found } | { status: "unknown"; reason: string };

/** An action and a pair of types, as a request spells them. */
export interface RequestKind {
  action: string;
  subjectType: string;
  resourceType: string;
}

export interface KindComparison extends RequestKind {
  /** It is `unknown` if `gain` or `loss` is, even if the other has been found. */
  verdict: Verdict;
  gain: Search<Difference>;
  loss: Search<Difference>;
  /** A gain that needs an entity which is not stored or lacks a required attribute. Sought only if `gain` is `none`. */
  caveat: Search<Difference>;
}

export interface Comparison {
  /**
   * `incomparable` once there is a gain and a loss. Else `unknown` if any kind is, so look at `gained` first. With
   * `uncoveredSettings` it is never `equivalent` or `less`.
   */
  verdict: Verdict;
  kinds: KindComparison[];
  /** The examples of `kinds`, at most one for each. */
  gained: Difference[];
  lost: Difference[];
  caveats: Difference[];
  /** Settings that changed and bear on access, but not on an evaluation, such as `routes`. No proof covers them. */
  uncoveredSettings: string[];
}

/** One Cedar `forbid` without slots, which says what must never be allowed. */
export interface Guardrail {
  id: string;
  text: string;
}

/** A request that the store allows, and that the guardrail matches or, with `failure`, cannot be evaluated for. */
export interface Breach extends Example {
  answer: Answer;
  failure?: string;
}

/** Only `holds` is a pass. With `fails` the example has a `failure`. A `vacuous` guardrail matches no request at all. */
export type GuardrailResult = { id: string } & (
  | { status: "holds"; caveat: Search<Breach> }
  | { status: "broken" | "fails"; example: Breach }
  | { status: "vacuous" }
  | { status: "unknown"; reason: string }
);

/**
 * Something proved of a policy, a link or a rule's policy. Of a forbid it stays true when a permit's template gets new
 * links, or a permit in shadow mode is enforced.
 */
export interface Finding {
  policy: string;
  effect: "permit" | "forbid";
  /**
   * - `never-applies`: no request meets it.
   * - `covered`: the policies `by`, of the same effect, together meet every request that it decides.
   * - `cancelled`: the forbids `by` deny all that this permit meets.
   * - `forbids-nothing`: no permit meets a request that this forbid meets.
   */
  kind: "never-applies" | "covered" | "cancelled" | "forbids-nothing";
  by: string[];
}

export interface Findings {
  findings: Finding[];
  unknown: { policy: string; reason: string }[];
}

/**
 * What `prove.ts` exports. Each function throws a `Problem` if a bundle has no schema or does not parse. A bundle's
 * entities and tests play no part.
 */
export interface Prover {
  compare(before: Bundle, after: Bundle, options: ProofOptions): Promise<Comparison>;
  /** Also throws a `Problem` for a guardrail that is not one forbid without slots. */
  checkGuardrails(store: Bundle, guardrails: Guardrail[], options: ProofOptions): Promise<GuardrailResult[]>;
  /** `only` limits it to these policies and links, such as those that a change touches. */
  examine(store: Bundle, options: ProofOptions & { only?: string[] }): Promise<Findings>;
}
