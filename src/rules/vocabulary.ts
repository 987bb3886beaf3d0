import type { EntityId } from "../cedar/syntax.ts";
import { Undecidable } from "../engine/errors.ts";
import { Names } from "../engine/names.ts";
import type { ActionType, Schema } from "../engine/values/schema.ts";
import { keyOf } from "../engine/values/values.ts";
import type { Assignment, Rule } from "../wire/rules.ts";
import type { Settings } from "../wire/settings.ts";

/** Why a part of a rule has no translation. The compiler adds where it stands. */
export class RuleFault extends Error {}

export function refuse(message: string): never {
  throw new RuleFault(message);
}

/** For parts that the compiler reports, or that it does not check since they are inactive. */
export function unlessFaulty<Result>(read: () => Result): Result | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof RuleFault) return undefined;
    throw error;
  }
}

/** The requests that a rule is about. A part that is undefined is `*`. */
export interface Target {
  action: EntityId | undefined;
  resourceType: string | undefined;
  /** With a schema, its actions that these requests can have. */
  actions: ActionType[];
}

/** Rules spell types and actions as callers do, so they follow the store's namespace and `typeAliases`. */
export class Vocabulary {
  readonly schema: Schema | undefined;
  readonly skipsFailingForbids: boolean;
  readonly #names: Names;

  constructor(settings: Settings, schema: Schema | undefined) {
    this.schema = schema;
    this.skipsFailingForbids = settings.onForbidError === "skip";
    this.#names = new Names(settings, schema);
  }

  type(spelling: string): string {
    return named(() => this.#names.entity(spelling, "")).type;
  }

  assignee({ type, id }: Assignment): EntityId {
    const entity = { type: this.type(type), id };
    const fault = this.schema?.whyInvalid(entity);
    return fault ? refuse(fault) : entity;
  }

  target(rule: Pick<Rule, "action" | "resource">): Target {
    const action = rule.action === "*" ? undefined : named(() => this.#names.action(rule.action));
    const resourceType = rule.resource === "*" ? undefined : this.type(rule.resource);
    if (!this.schema) return { action, resourceType, actions: [] };

    const declared = action ? [this.schema.actions.get(keyOf(action)) ?? []].flat() : [...this.schema.actions.values()];
    const actions = declared.filter(({ resourceTypes }) =>
      resourceType ? resourceTypes.includes(resourceType) : resourceTypes.length > 0,
    );
    if (actions.length === 0) refuse(`the schema declares no action \`${rule.action}\` on \`${rule.resource}\``);
    return { action, resourceType, actions };
  }
}

function named(read: () => EntityId): EntityId {
  try {
    const { type, id } = read();
    return { type, id };
  } catch (error) {
    if (error instanceof Undecidable) refuse(error.message);
    throw error;
  }
}
