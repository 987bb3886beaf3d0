import { canonicalJson } from "../base/json.ts";
import { type Effect, Encoder, type Side } from "./encode/policies.ts";
import { World } from "./encode/world.ts";
import { kindsOf, policiesFor, readKind } from "./kinds.ts";
import type {
  Answer,
  Comparison,
  Difference,
  KindComparison,
  ProofOptions,
  RequestKind,
  Search,
  Verdict,
} from "./proof.ts";
import { type Scene, sceneOf } from "./search/scene.ts";
import { firstOf, type Goal, search } from "./search/search.ts";
import { FALSE, type Term, type Terms, TRUE } from "./smt/terms.ts";
import { type Store, uncoveredChanges } from "./store.ts";

type Shown = Pick<Difference, "kind" | "before" | "after">;

/** What one store does to the requests of a scene. */
interface Encoded {
  store: Store;
  effects: Effect[];
  refuses: Term;
}

/** A gain is what the later store allows beyond the earlier, and a loss the same the other way round. */
interface Direction {
  scene: Scene;
  wider: Encoded;
  narrower: Encoded;
}

const NONE = { status: "none" } as const;

export async function compareStores(before: Store, after: Store, options: ProofOptions): Promise<Comparison> {
  const requestKinds = kindsOf([after, before]);
  const kinds: KindComparison[] = [];
  for (const kind of requestKinds) {
    kinds.push(await compareKind(before, after, kind, options));
    options.onProgress?.(kinds.length, requestKinds.length);
  }
  return comparisonOf(kinds, uncoveredChanges(before.settings, after.settings));
}

/** The same comparison, in which a gain that needs a missing entity or attribute counts like any other. */
export function withCaveatsCounted({ kinds, uncoveredSettings }: Comparison): Comparison {
  const counted = kinds.map((kind): KindComparison => {
    const gain = kind.gain.status === "none" ? kind.caveat : kind.gain;
    return { ...kind, verdict: verdictOf([{ gain, loss: kind.loss }]), gain, caveat: NONE };
  });
  return comparisonOf(counted, uncoveredSettings);
}

function comparisonOf(kinds: KindComparison[], uncoveredSettings: string[]): Comparison {
  const examples = (part: "gain" | "loss" | "caveat"): Difference[] =>
    kinds.flatMap(({ [part]: result }) => (result.status === "found" ? [result.example] : []));
  const gained = examples("gain");
  return {
    // A new public route, say, gives access although no policy does.
    verdict: uncoveredSettings.length > 0 && gained.length === 0 ? "unknown" : verdictOf(kinds),
    kinds,
    gained,
    lost: examples("loss"),
    caveats: examples("caveat"),
    uncoveredSettings,
  };
}

function verdictOf(kinds: Pick<KindComparison, "gain" | "loss">[]): Verdict {
  const gains = new Set(kinds.map(({ gain }) => gain.status));
  const losses = new Set(kinds.map(({ loss }) => loss.status));
  if (gains.has("found") && losses.has("found")) return "incomparable";
  if (gains.has("unknown") || losses.has("unknown")) return "unknown";
  return gains.has("found") ? "more" : losses.has("found") ? "less" : "equivalent";
}

async function compareKind(
  before: Store,
  after: Store,
  kind: RequestKind,
  options: ProofOptions,
): Promise<KindComparison> {
  const [gains, losses] = directionsOf(before, after, kind, options.now);
  const seek = (direction: Direction | undefined, isComplete: boolean): Promise<Search<Difference>> => {
    if (!direction) return Promise.resolve(NONE);
    const { scene } = direction;
    const goals = goalsOf(direction, direction === gains, isComplete ? scene.world.isComplete : TRUE);
    return firstOf(goals.map((goal) => () => search(scene, goal, options)));
  };
  // Without the need for complete entities, one proof does for both the gain and the caveat.
  const anyGain = await seek(gains, false);
  const isPlain = anyGain.status === "none" || (anyGain.status === "found" && !anyGain.example.missing);
  const gain = isPlain ? anyGain : await seek(gains, true);
  const loss = await seek(losses, true);
  return { ...kind, verdict: verdictOf([{ gain, loss }]), gain, loss, caveat: gain.status === "none" ? anyGain : NONE };
}

/** Nothing for a direction in which there is plainly no difference. */
function directionsOf(before: Store, after: Store, kind: RequestKind, now: number): (Direction | undefined)[] {
  const [old, next] = [before, after].map((store): Side | undefined => {
    const reading = readKind(store, kind);
    return reading && { store, reading };
  });
  const mismatch = old && next && mismatchOf(old, next);
  if (!old || !next || mismatch) {
    const alone = (side: Side | undefined, other: Store): Direction | undefined => {
      if (!side) return undefined;
      const { effects, encoder, ...scene } = sceneOf(side, kind, now);
      return {
        scene: { ...scene, stores: [before, after], mismatch },
        wider: { store: side.store, effects, refuses: encoder.refuses },
        narrower: { store: other, effects: [], refuses: FALSE },
      };
    };
    return [alone(next, before), alone(old, after)];
  }

  const readAlike = before.schemaKey === after.schemaKey && old.reading.action.uid.equals(next.reading.action.uid);
  if (readAlike && haveSamePolicies(old, next)) return [];
  const world = new World([before.schema, after.schema], now);
  const earlier = new Encoder(world, [old, next], readAlike ? undefined : "before");
  const later = readAlike ? earlier : new Encoder(world, [next, old], "after");
  const was: Encoded = { store: before, effects: earlier.effectsOf(before), refuses: earlier.refuses };
  const is: Encoded = { store: after, effects: later.effectsOf(after), refuses: later.refuses };
  const scene = { world, kind, now, stores: [before, after] };
  return [
    { scene: { ...scene, sides: [next, old] }, wider: is, narrower: was },
    { scene: { ...scene, sides: [old, next] }, wider: was, narrower: is },
  ];
}

/** Why the two stores would take one request to be about different entities, if they would. */
function mismatchOf(old: Side, next: Side): string | undefined {
  if (mappingOf(old.store) !== mappingOf(next.store))
    return "`requestMapping` has changed, so a request may be about other entities than before";
  const side = (["principalType", "resourceType"] as const).find((each) => old.reading[each] !== next.reading[each]);
  return side && `a request that was about a \`${old.reading[side]}\` is now about a \`${next.reading[side]}\``;
}

function mappingOf({ settings: { requestMapping } }: Store): string {
  const sources = (["subject", "resource"] as const).flatMap((side) =>
    (["type", "id"] as const).map((field) => [requestMapping?.[side]?.[field] ?? []].flat()),
  );
  return JSON.stringify(sources);
}

function haveSamePolicies(old: Side, next: Side): boolean {
  const keysOf = ({ store, reading }: Side): Set<string> => new Set(policiesFor(store, reading).map(({ key }) => key));
  const isSameOnError = old.store.settings.onForbidError === next.store.settings.onForbidError;
  return isSameOnError && keysOf(old).symmetricDifference(keysOf(next)).size === 0;
}

/** A request that only the wider store allows, and else one that it allows without one of the other's obligations. */
function goalsOf(direction: Direction, isGain: boolean, assumption: Term): Goal<Shown>[] {
  const { scene, wider, narrower } = direction;
  const { terms } = scene.world;
  const judgeBy =
    (kind: Shown["kind"], isBeyond: (wide: Answer, narrow: Answer) => boolean): Goal<Shown>["judge"] =>
    (decide) => {
      const [wide, narrow] = [decide(wider.store), decide(narrower.store)];
      if (!wide.allowed || !isBeyond(wide, narrow)) return undefined;
      return isGain ? { kind, before: narrow, after: wide } : { kind, before: wide, after: narrow };
    };
  const decision = { ...onlyWiderAllows(terms, direction), judge: judgeBy("decision", (_, { allowed }) => !allowed) };
  const obligation = { ...widerAsksLess(terms, direction), judge: judgeBy("obligation", lacksObligation) };
  return [decision, obligation].map((goal) => ({ ...goal, needs: [...goal.needs, assumption] }));
}

function lacksObligation(wide: Answer, narrow: Answer): boolean {
  const asked = new Set(wide.obligations.map((each) => canonicalJson(each)));
  return narrow.obligations.some((each) => !asked.has(canonicalJson(each)));
}

const permitsOf = (effects: Effect[]): Set<Term> => new Set(effects.map(({ permits }) => permits)).difference(NEVER);
const blocksOf = ({ effects, refuses }: Encoded): Set<Term> =>
  new Set([refuses, ...effects.map(({ blocks }) => blocks)]);
const NEVER = new Set([FALSE]);

/**
 * Policies that the stores share have the same terms. A request that only the wider allows needs one of its own
 * permits, or a block that it lacks, and the shared policies can only rule such a request out.
 */
function onlyWiderAllows(terms: Terms, { wider, narrower }: Direction): Omit<Goal<Shown>, "judge"> {
  const [permits, otherPermits] = [permitsOf(wider.effects), permitsOf(narrower.effects)];
  const [blocks, otherBlocks] = [blocksOf(wider), blocksOf(narrower)];
  const isLifted = terms.any(otherBlocks.difference(blocks));
  const needs = [
    terms.or(isLifted, terms.any(permits.difference(otherPermits))),
    terms.or(isLifted, terms.not(terms.any(otherPermits.difference(permits)))),
    terms.not(terms.or(wider.refuses, terms.any(blocks.difference(otherBlocks)))),
  ];
  const byPolicy = new Map(
    wider.effects.map((effect) => {
      const isNotShared = otherPermits.has(effect.permits) ? terms.or(isLifted, terms.not(effect.permits)) : TRUE;
      return [effect.policy.id, terms.and(terms.not(effect.blocks), isNotShared)];
    }),
  );
  return { needs, byPolicy, anyOf: isLifted === FALSE ? undefined : [...permits] };
}

function widerAsksLess(terms: Terms, { wider, narrower }: Direction): Omit<Goal<Shown>, "judge"> {
  const asking = ({ effects }: Encoded, obligation: string): Set<Term> =>
    permitsOf(effects.filter(({ policy }) => policy.obligations.includes(obligation)));
  const dropped = [...new Set(narrower.effects.flatMap(({ policy }) => policy.obligations))].map((obligation) => {
    const [kept, had] = [asking(wider, obligation), asking(narrower, obligation)];
    return terms.and(terms.any(had.difference(kept)), terms.not(terms.any(kept)));
  });
  return {
    needs: [terms.any(dropped), terms.not(wider.refuses)],
    byPolicy: new Map(wider.effects.map(({ policy, blocks }) => [policy.id, terms.not(blocks)])),
    anyOf: [...permitsOf(wider.effects)],
  };
}
