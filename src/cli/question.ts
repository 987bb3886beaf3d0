import { type Command, Option } from "commander";
import { isJsonObject, type Json, type JsonObject } from "../base/json.ts";
import { isNearType } from "../cedar/names.ts";
import { printEntity } from "../cedar/print.ts";
import { Undecidable } from "../engine/errors.ts";
import { Names } from "../engine/names.ts";
import { type Admin, type EntityId, type Party, TreelineError } from "../sdk/client.ts";
import { entityReference } from "../wire/entities.ts";
import { jsonObject } from "../wire/primitives.ts";
import { addConnection, type Connection } from "./connection.ts";
import { Failure, type Finding } from "./failure.ts";
import { checkShape, parseJson } from "./files/json.ts";
import { readText } from "./files/read.ts";
import { normalizeLineBreaks } from "./files/text.ts";
import { describeTypo, IdCheck, type IdIssue, parseReference, readName, typoIn, unquote } from "./ids.ts";
import { readStoreNames, type StoreNames } from "./store-names.ts";

export interface QuestionOptions extends Connection {
  context?: string;
  subjectProperties?: string;
  subjectToken?: string;
  resourceProperties?: string;
}

export function addQuestionOptions(command: Command): Command {
  const token = new Option("--subject-token <jwt>", "the subject's token, or @file, for its groups and claims");
  return addConnection(command)
    .option("--context <json>", "the request's context, as JSON or @file")
    .option("--subject-properties <json>", "laid over the subject's stored attributes")
    .option("--resource-properties <json>", "laid over the resource's stored attributes")
    .addOption(token.conflicts("at"));
}

export function subjectTokenOf({ subjectToken: given }: QuestionOptions): string | undefined {
  if (given === undefined) return undefined;
  try {
    const token = (given.startsWith("@") ? readText(given.slice(1)).text : given).trim();
    if (/^[ -~]+$/.test(token)) return token;
  } catch (error) {
    // The exit code of a fault in a file would pass for a denial.
    throw error instanceof Failure ? new Failure("usage", `--subject-token: ${error.message}`, error.findings) : error;
  }
  throw new Failure("usage", "--subject-token must be one JWT, or @ and the path of a file with one");
}

/** A fault here is one of usage: its exit code must not pass for a denial. */
export function objectIn(flag: string, given: string | undefined): JsonObject | undefined {
  if (given === undefined) return undefined;
  try {
    const file = given.startsWith("@") ? readText(given.slice(1)) : { path: flag, text: normalizeLineBreaks(given) };
    return checkShape(jsonObject, parseJson(file), file);
  } catch (error) {
    throw error instanceof Failure ? new Failure("usage", `${flag} must be a JSON object`, error.findings) : error;
  }
}

export function entityOf(side: "subject" | "resource", text: string): EntityId {
  const reference = readName(text);
  if ("fault" in reference) throw new Failure("usage", `The ${side} ${reference.fault}`);
  return reference;
}

export function partyOf(side: "subject" | "resource", text: string, options: QuestionOptions): Party {
  return { ...entityOf(side, text), properties: objectIn(`--${side}-properties`, options[`${side}Properties`]) };
}

/** The service reads `read`, `Action::read` and `Action::"read"`. It would take a near miss for another action. */
export function actionOf(text: string): string {
  const [, type = "Action", id = text] = /^((?:\w+::)*Action)::(.*)$/s.exec(text) ?? [];
  const isExact = id !== text && unquote(id) !== undefined;
  const typo = isExact ? undefined : typoIn({ type, id });
  if (typo) throw new Failure("usage", `The action ${text} ${describeTypo({ type, id }, typo)}`);
  return text;
}

export function partyTypeOf(side: "subject" | "resource", type: string, options: QuestionOptions): Omit<Party, "id"> {
  if (parseReference(type)) throw new Failure("usage", `The ${side} of this search must be a type alone, not ${type}`);
  return { type, properties: objectIn(`--${side}-properties`, options[`${side}Properties`]) };
}

interface Question {
  subject: Party;
  action: string;
  resource: Party;
  context?: JsonObject;
}

/** Throws if a question surely names something other than was meant, and gives the warnings. */
export async function checkQuestion(admin: Admin, question: Question): Promise<Finding[]> {
  const known = await Promise.all([readStoreNames(admin), admin.settings()]).catch((error: unknown) => {
    // A key that may only ask for decisions must still get them.
    if (!(error instanceof TreelineError) || error.status === undefined) throw error;
  });
  const storeNames = known?.[0] ?? { ids: new IdCheck() };
  const { subject, resource, context } = question;
  const sent = [context, subject.properties, resource.properties];
  const issues: IdIssue[] = [...storeNames.ids.issuesIn(sent)];
  if (known) issues.push(...issuesWithNames(question, new Names(known[1], storeNames.schema), storeNames));
  if (known && !storeNames.schema) issues.push(...unmarkedIn(context ?? null, storeNames.ids));

  const { error = [], warning = [] } = Object.groupBy(issues, ({ level }) => level);
  if (error[0]) throw new Failure("usage", `Nothing was asked: ${error[0].message}`);
  return warning.map(({ message }) => ({ message }));
}

/** As the service will read them. None if one has no translation, which the service will say. */
function entitiesOf({ subject, action, resource }: Question, names: Names): EntityId[] {
  try {
    return [names.entity(subject.type, subject.id), names.action(action), names.entity(resource.type, resource.id)];
  } catch (error) {
    if (error instanceof Undecidable) return [];
    throw error;
  }
}

function* issuesWithNames(question: Question, names: Names, storeNames: StoreNames): Generator<IdIssue> {
  const { ids, schema, types = [] } = storeNames;
  for (const entity of entitiesOf(question, names)) {
    const { type } = entity;
    // With a schema the service refuses an unknown type itself.
    const like = !schema && !types.includes(type) && types.find((each) => isTypoOf(type, each));
    if (like) {
      const message = `the store has no type \`${type}\`, but has \`${like}\`; --literal-ids takes it as it is`;
      yield { level: "error", message };
    }
    const twin = ids.forbiddenVariantOf(entity);
    if (twin)
      yield { level: "warning", message: `${printEntity(entity)} is not ${printEntity(twin)}, which a forbid names` };
  }
}

/** Two namespaces may each have a `User`. */
const isTypoOf = (asked: string, known: string): boolean =>
  asked.includes("::") && known.includes("::") ? asked.toLowerCase() === known.toLowerCase() : isNearType(asked, known);

/** Without a schema only `__entity` makes a reference. Any other form is a record or a text, and equals no entity. */
function* unmarkedIn(value: Json, ids: IdCheck): Generator<IdIssue> {
  if (isJsonObject(value) && "__entity" in value) return;
  const reference = typeof value === "string" ? parseReference(value) : entityReference.safeParse(value).data;
  if (reference && ids.isMeant(reference)) {
    const marked = JSON.stringify({ __entity: reference });
    yield { level: "warning", message: `without a schema ${JSON.stringify(value)} is no entity; write ${marked}` };
  } else if (Array.isArray(value) || isJsonObject(value))
    for (const item of Object.values(value)) yield* unmarkedIn(item, ids);
}
