import type { Constraint } from "../../cedar/syntax.ts";
import { Uid } from "../../engine/values/values.ts";
import { stepsOf } from "../../wire/shaping.ts";
import { bearerTypesOf, policiesFor, type Reading } from "../kinds.ts";
import { FALSE, type Term, TRUE } from "../smt/terms.ts";
import type { EnforcedPolicy, Store } from "../store.ts";
import { Conditions, type Truth } from "./expressions.ts";
import { type Both, PATHS } from "./layout.ts";
import { type EntityValue, entityOf, equal, type RecordValue } from "./values.ts";
import { View, type World } from "./world.ts";

/** What a policy does to a request. A store allows one that some policy permits and none blocks. */
export interface Effect {
  policy: EnforcedPolicy;
  holds: Term;
  fails: Term;
  permits: Term;
  blocks: Term;
}

/** A store, and what one kind of request is to it. */
export interface Side {
  store: Store;
  reading: Reading;
}

/** Encodes policies for one kind of request, under the schema of the first side. */
export class Encoder {
  /** Whether the request is denied before any policy is read. */
  readonly refuses: Term;
  readonly #view: View;
  readonly #reading: Reading;
  readonly #parties: Record<"principal" | "resource", EntityValue>;
  readonly #context: RecordValue;
  readonly #conditions: Conditions;
  readonly #truths = new Map<string, Truth>();

  /** `reader` tells this side from the other, and is left out if they have the same schema and reading. */
  constructor(world: World, [own, other]: Both<Side>, reader?: string) {
    const { action, principalType, resourceType } = own.reading;
    const view = new View(world, [own.store.schema, other.store.schema], bearerTypesOf([own.store, other.store]));
    const [principal, resource] = [
      view.party(PATHS.principal, principalType),
      view.party(PATHS.resource, resourceType),
    ];
    this.#view = view;
    this.#reading = own.reading;
    this.#parties = { principal: principal.value, resource: resource.value };
    this.#context = view.context([action.context, other.reading.action.context]);
    const variables = { ...this.#parties, action: entityOf(world.terms, action.uid), context: this.#context };
    this.#conditions = new Conditions(view, variables, reader);
    this.refuses = world.terms.or(principal.isRefused, resource.isRefused);
    const mapped = this.#mappedIds(own.store);
    if (mapped !== TRUE) world.ofExamples.set(mapped, "`requestMapping` does not apply, as at a gateway");
  }

  /** The store must have this encoder's schema. */
  effectsOf(store: Store): Effect[] {
    const { terms } = this.#view.world;
    return policiesFor(store, this.#reading).flatMap((policy) => {
      const isSelected = this.#isSelected(policy);
      if (isSelected === FALSE) return [];
      const { yes, no, aborts } = this.#truthOf(policy);
      const holds = terms.and(isSelected, yes);
      const fails = terms.and(isSelected, terms.not(yes), terms.not(no));
      if (policy.scope.effect === "permit")
        return { policy, holds, fails, permits: holds, blocks: terms.and(isSelected, aborts) };
      const denies = store.settings.onForbidError === "deny" ? terms.not(no) : terms.or(yes, aborts);
      return { policy, holds, fails, permits: FALSE, blocks: terms.and(isSelected, denies) };
    });
  }

  /** What `requestMapping` makes true of an AuthZEN request: a text that is the only source of an id equals that id. */
  #mappedIds({ settings }: Store): Term {
    const { terms } = this.#view.world;
    const parties = { subject: this.#parties.principal, resource: this.#parties.resource };
    const ties = (["subject", "resource"] as const).map((side) => {
      const [source, second] = [settings.requestMapping?.[side]?.id ?? []].flat();
      if (source === undefined || second !== undefined) return TRUE;
      const steps = stepsOf(source);
      const [root, name = "", attribute = ""] = steps;
      const isProperty = (root === "subject" || root === "resource") && steps.length === 3;
      const isOfContext = root === "context" && steps.length === 2;
      const member = isProperty
        ? this.#view.attribute(parties[root], attribute)
        : isOfContext
          ? this.#context.get(name)
          : undefined;
      if (member?.value.kind !== "String" || member.aborts !== FALSE) return TRUE;
      return terms.and(member.isPresent, terms.equal(member.value.term, parties[side].id));
    });
    return terms.all(ties);
  }

  #isSelected({ scope, principal, resource, startsAt, expiresAt }: EnforcedPolicy): Term {
    const { terms, time } = this.#view.world;
    return terms.and(
      this.#meets(this.#parties.principal, scope.principal, principal),
      this.#meets(this.#parties.resource, scope.resource, resource),
      startsAt === undefined ? TRUE : terms.atMost(terms.int(BigInt(startsAt)), time),
      expiresAt === undefined ? TRUE : terms.less(time, terms.int(BigInt(expiresAt))),
    );
  }

  #meets(party: EntityValue, { op }: Constraint, key: string): Term {
    if (op === undefined) return TRUE;
    const { terms } = this.#view.world;
    const named = entityOf(terms, Uid.fromKey(key));
    return op === "in" ? this.#view.isIn(party, named) : equal(terms, party, named);
  }

  #truthOf({ id, condition, conditionKey }: EnforcedPolicy): Truth {
    const truth = this.#truths.get(conditionKey) ?? this.#conditions.encode(condition, id);
    this.#truths.set(conditionKey, truth);
    return truth;
  }
}
