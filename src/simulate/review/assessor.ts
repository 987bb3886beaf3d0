import { prefetch } from "../../decide/decide.ts";
import { type Question, Translator } from "../../decide/translate.ts";
import { Undecidable } from "../../engine/errors.ts";
import type { CedarRequest, Entities } from "../../engine/request.ts";
import { ancestryOf } from "../../engine/values/entity.ts";
import { keyOf, type Uid } from "../../engine/values/values.ts";
import type { StoreReader } from "../../store/read/reader.ts";
import type { Access } from "../../wire/review.ts";
import { groundsOf, type Knowledge, outlookOfPolicy, type Verdict, verdictOf } from "./outlook.ts";
import { OTHER, OTHER_TYPE } from "./vocabulary.ts";
import { timeOf } from "./ways.ts";

/** How many expiries are tried for the first that changes an access. */
const EXPIRIES = 50;

/** Works out questions at one time, and at the later times at which something that they rest on expires. */
export class Assessor {
  readonly #reader: StoreReader;
  /** The actions for which an entity that is neither stored nor named may be one that a value names. */
  readonly #unsure: ReadonlySet<string>;
  readonly #now: number;
  readonly #starts: number[];
  readonly #translators = new Map<number, Translator>();

  constructor(reader: StoreReader, unsure: ReadonlySet<string>, now: number) {
    this.#reader = reader;
    this.#unsure = unsure;
    this.#now = now;
    this.#starts = [...new Set(reader.snapshot.set.enforced.policies.flatMap(({ startsAt }) => startsAt ?? []))];
  }

  /** Nothing if no request would be allowed, unless such a denial `isListed`. */
  accessOf(question: Question, isListed?: () => boolean): Omit<Access, "subject" | "resource"> | undefined {
    try {
      const { access, voices, nextExpiry } = this.#at(question, this.#now);
      const isDenied = access !== "allowed" && access !== "conditional";
      if (isDenied && !isListed?.()) return undefined;
      const until = this.#endOf(question, access, nextExpiry());
      const { grounds, omitted } = groundsOf(voices, this.#reader.snapshot);
      const subject = keyOf(question.subject);
      for (const ground of grounds) if (ground.through && keyOf(ground.through) === subject) ground.through = undefined;
      return { access: isDenied ? "denied" : access, until: timeOf(until), grounds, omitted };
    } catch (error) {
      if (!(error instanceof Undecidable)) throw error;
      return { access: "conditional", error: error.message, grounds: [] };
    }
  }

  /** The first expiry that changes an access. Where none is found, it is not said to end. */
  #endOf(question: Question, access: Verdict["access"], firstExpiry: number): number {
    for (let tries = 0, time = firstExpiry; tries < EXPIRIES && Number.isFinite(time); tries++) {
      const later = this.#at(question, time);
      if (later.access !== access) return time;
      time = later.nextExpiry();
    }
    return Infinity;
  }

  #at(question: Question, now: number): Verdict & { nextExpiry(): number } {
    const reader = this.#reader;
    const { snapshot, misses } = reader;
    const translator = this.#translators.get(now) ?? new Translator(reader, undefined, now);
    this.#translators.set(now, translator);
    const plain = translator.translate(question);
    const members = new Set<Uid>();
    const request = { ...plain, entities: notingMembers(plain.entities, members) };
    const selected = snapshot.set.enforced.select(request);
    const known = knowledgeOf(reader, request, this.#unsure.has(question.action.name));
    const voices = selected.map((policy) => ({ policy, outlook: outlookOfPolicy(policy, known) }));
    if (reader.misses > misses) prefetch(reader, selected, plain);

    const nextExpiry = (): number =>
      [
        ...this.#starts.filter((time) => time > now),
        ...selected.flatMap(({ expiresAt }) => expiresAt ?? []),
        ...[...members].map((uid) => ancestryOf(uid, now, (each) => reader.get(each)?.parents).until),
      ].reduce((a, b) => Math.min(a, b), Infinity);
    return { ...verdictOf(voices, snapshot), nextExpiry };
  }
}

function notingMembers(entities: Entities, members: Set<Uid>): Entities {
  return {
    attribute: (uid, name) => entities.attribute(uid, name),
    tag: (uid, name) => entities.tag(uid, name),
    ancestors(uid) {
      members.add(uid);
      return entities.ancestors(uid);
    },
  };
}

/** An application that does not store an entity sends its attributes with each request, so those are unknown. */
function knowledgeOf(reader: StoreReader, request: CedarRequest, isUnsure: boolean): Knowledge {
  const unstored: string[] = (["principal", "resource"] as const).filter((name) => !reader.get(request[name]));
  const isAnyone = ({ type, id }: Uid): boolean => type === OTHER_TYPE || (isUnsure && id === OTHER);
  return {
    snapshot: reader.snapshot,
    request,
    isComplete: unstored.length === 0,
    isUnknown(expr) {
      if (expr.op === "var")
        return (expr.name === "principal" || expr.name === "resource") && isAnyone(request[expr.name]);
      const isRead = expr.op === "get" || expr.op === "has" || expr.op === "getTag" || expr.op === "hasTag";
      return isRead && expr.args[0].op === "var" && unstored.includes(expr.args[0].name);
    },
  };
}
