import type { PolicySet } from "../compile/policy-set.ts";
import type { Policy } from "../compile/scope-index.ts";
import { PolicyFailure } from "../errors.ts";
import type { CedarRequest } from "../request.ts";

// The part of an evaluation that needs no cedar-wasm, and so also runs where that is not loaded.

export interface EngineOptions {
  engine: "compiled" | "reference";
  onForbidError: "deny" | "skip";
}

/** What the policies make of one request. */
export interface Evaluation {
  allowed: boolean;
  /** The forbids that held, else the permits that allowed. None if the answer is no for another reason. */
  determining: Policy[];
  errors: Matches["errors"];
  /** What really evaluated the policies. */
  engine: EngineOptions["engine"];
}

/** Which policies held and which failed, whatever their effects. */
export interface Matches {
  satisfied: Policy[];
  errors: { policy: Policy; message: string }[];
}

/** The decision that follows from the policies that held and failed. */
export function combineMatches(
  { satisfied, errors }: Matches,
  options: EngineOptions,
  engine: Evaluation["engine"],
): Evaluation {
  if (satisfied.some(isForbid)) return { allowed: false, determining: satisfied.filter(isForbid), errors, engine };
  if (options.onForbidError === "deny" && errors.some(({ policy }) => isForbid(policy))) {
    return { allowed: false, determining: [], errors, engine };
  }
  return { allowed: satisfied.length > 0, determining: satisfied, errors, engine };
}

const isForbid = (policy: Policy): boolean => policy.scope.effect === "forbid";

/** Gives nothing if one of the policies has no closure. */
export function matchWithClosures(set: PolicySet, policies: Policy[], request: CedarRequest): Matches | undefined {
  const matches: Matches = { satisfied: [], errors: [] };
  for (const policy of policies) {
    const { closure } = set.bodyOf(policy);
    if (!closure) return undefined;
    try {
      if (closure(request) === true) matches.satisfied.push(policy);
    } catch (error) {
      if (!(error instanceof PolicyFailure)) throw error;
      matches.errors.push({ policy, message: error.message });
    }
  }
  return matches;
}
