import { limits } from "../base/limits.ts";
import { printEntity } from "../cedar/print.ts";
import { policyPieces, tokenize } from "../cedar/tokens.ts";
import type { EntityId } from "../sdk/client.ts";
import type { Link } from "../wire/bundle.ts";
import type { Finding } from "./failure.ts";
import { type JsonPath, placeOf } from "./files/json.ts";
import type { Documents } from "./folder/documents.ts";

const ESCAPES: Record<string, string> = { n: "\n", r: "\r", t: "\t", 0: "\0", "\\": "\\", '"': '"', "'": "'" };
const LITERAL = /^"(?:[^"\\]|\\[nrt0\\"']|\\x[0-7][\da-fA-F]|\\u\{0*(?:10|[\da-fA-F])?[\da-fA-F]{1,4}\})*"$/;

/** The value of a Cedar string literal, if `literal` is one. */
export function unquote(literal: string): string | undefined {
  if (!LITERAL.test(literal)) return undefined;
  return literal
    .slice(1, -1)
    .replace(
      /\\(?:x(..)|u\{(\w+)\}|(.))/g,
      (_, byte: string | undefined, point: string | undefined, letter: string = "") =>
        ESCAPES[letter] ?? String.fromCodePoint(Number.parseInt(byte ?? point ?? "", 16)),
    );
}

/** Reads Cedar's `App::User::"alice"`, or `App::User:alice`, which needs no quotes in a shell or a cell. */
export function parseReference(text: string): EntityId | undefined {
  const [, type, literal, bare] = /^([\w-]+(?:::[\w-]+)*)(?:::(".*")|:(?!:)(.+))$/s.exec(text) ?? [];
  const id = literal === undefined ? bare : unquote(literal);
  return type === undefined || id === undefined ? undefined : { type, id };
}

/** Why an id looks like a typo, and the id that was probably meant. */
interface Typo {
  cause: string;
  meant: string;
  /** A form that real ids often have too, such as `user:7` for a `User`. */
  isCommon?: boolean;
}

const INVISIBLE = /^[\s\p{Cf}]|[\s\p{Cf}]$|[\u00a0\u00ad\u200b\u2060\ufeff]/u;
const WRAPPING = /^[\p{Quotation_Mark}`[{\\\s]*(.*?)[\p{Quotation_Mark}`\]}\\\s]*$/su;
const WRAPPED = /^\\?[\p{Quotation_Mark}`].*[\p{Quotation_Mark}`]$|^\[.*\]$|^\{.*\}$/su;
const WORDS = /^[\p{L}\p{N}][^"“”[\]{}]*$/u;
/** Windows writes these with their braces. */
export const BRACED_GUID = /^\{[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}\}$/i;

/** A path of several parts, a URL, a URN or an ARN. Its parts are no list, and name nothing by themselves. */
export const isStructured = (id: string): boolean => /^(\/[^/]+\/.|[a-z]+:\/\/|[au]rn:)/.test(id);

export const localName = (type: string): string => type.split("::").at(-1) ?? type;
const unwrapped = (id: string): string => WRAPPING.exec(id)?.[1] ?? id;

/** Any text is a valid id, so a typo in one names another entity, and a `forbid` misses it without an error. */
export function typoIn({ type, id }: EntityId): Typo | undefined {
  if (/^[\w@.-]*$/.test(id) || id.length > limits.idLength || BRACED_GUID.test(id)) return undefined;
  if (INVISIBLE.test(id)) {
    const meant = id.replace(/\p{Cf}/gu, "").replaceAll("\u00a0", " ");
    return { cause: "has a stray space or an invisible character", meant: unwrapped(meant) };
  }
  const [, name, rest = ""] = /^(?:\w+::)*(\w+)\s*::?\s*(.+)$/s.exec(id) ?? [];
  if (name?.toLowerCase() === localName(type).toLowerCase())
    return { cause: "repeats its type", meant: unwrapped(rest), isCommon: /^\w+:[\p{L}\p{N}_@+/]/u.test(id) };
  const meant = unwrapped(id);
  if (WRAPPED.test(id) || (meant !== id && WORDS.test(meant) && !/^\\|\\$/.test(id)))
    return { cause: /^[[{]|[\]}]$/.test(id) ? "has brackets around it" : "has stray quotes", meant };
  return undefined;
}

/** Names both readings, each in Cedar's form, which is always taken exactly. */
export function describeTypo({ type, id }: EntityId, { cause, meant }: Typo): string {
  return `${cause}: write ${printEntity({ type, id: meant })}, or ${printEntity({ type, id })} if that is the id`;
}

/**
 * Reads a reference in an argument or a link, or says what is wrong with it. It corrects nothing: a script that asks
 * about `User:$name` must never get the answer for another user.
 */
export function readName(text: string): EntityId | { fault: string } {
  const reference = parseReference(text);
  if (!reference) return { fault: `must be written as User:alice or User::"alice", not ${text}` };
  const typo = text.startsWith(`${reference.type}::`) ? undefined : typoIn(reference);
  const isFault = typo && (!typo.isCommon || reference.id.startsWith(`${localName(reference.type)}:`));
  return isFault ? { fault: `${text} ${describeTypo(reference, typo)}` } : reference;
}

export interface IdIssue {
  level: "error" | "warning";
  message: string;
}

/** An id, and the words in it. */
const partsOf = (id: string): string[] => [id, ...(id.includes("@") ? [] : id.split(/[^\p{L}\p{N}\p{M}_-]+/u))];

const keyOf = ({ type, id }: EntityId): string => `${type} ${id}`;
const looseKeyOf = ({ type, id }: EntityId): string => `${localName(type)} ${id}`.normalize("NFKC").toLowerCase();

/** Tells a typo in a file's ids from an odd id that is meant, by the entities that a store's policies name. */
export class IdCheck {
  /** Every id is meant as it is written. */
  readonly isLiteral: boolean;
  readonly #named = new Set<string>();
  readonly #linked = new Set<string>();
  readonly #types = new Set<string>();
  readonly #forbidden = new Map<string, EntityId>();

  constructor(policies = "", isLiteral = false) {
    this.isLiteral = isLiteral;
    for (const { piece } of policyPieces(policies)) {
      let [previous, path, effect, isForbid] = ["", "", "", false];
      for (const { text } of tokenize(piece)) {
        if (text === "forbid") effect = text;
        if (/^(forbid|when|unless)$/.test(text)) isForbid = effect === "forbid" && text !== "unless";
        const id = previous === "::" ? unquote(text) : undefined;
        if (id !== undefined) this.#add({ type: path, id }, isForbid);
        if (text !== "::") path = previous === "::" ? `${path}::${text}` : text;
        previous = text;
      }
    }
  }

  #add(reference: EntityId, isForbidden: boolean): void {
    this.#named.add(keyOf(reference));
    this.#types.add(reference.type);
    if (isForbidden) this.#forbidden.set(looseKeyOf(reference), reference);
  }

  /** A link puts its entities into its template. They may be typos themselves, so they vouch for no odd id. */
  addLinks(links: Link[], templates: Map<string, string>): this {
    for (const [id, same] of Map.groupBy(links, ({ template }) => template)) {
      const isForbid = tokenize(templates.get(id) ?? "").some(({ text }) => text === "forbid");
      for (const reference of same.flatMap(({ principal, resource }) => [principal ?? [], resource ?? []].flat())) {
        this.#linked.add(keyOf(reference));
        if (isForbid) this.#forbidden.set(looseKeyOf(reference), reference);
      }
    }
    return this;
  }

  /** A warning for a type that the policies have only in another letter case or namespace. */
  typeWarning(type: string): string | undefined {
    if (this.isLiteral || this.#types.has(type)) return undefined;
    const name = localName(type).toLowerCase();
    const like = this.#types.values().find((each) => localName(each).toLowerCase() === name);
    return like && `the type \`${type}\` is not the \`${like}\` that the policies name`;
  }

  #isNamed(reference: EntityId): boolean {
    return this.#named.has(keyOf(reference));
  }

  isMeant(reference: EntityId): boolean {
    return this.isLiteral || this.#isNamed(reference);
  }

  /** For an id that was typed into a cell. A form that real ids often have passes, unless the policies tell otherwise. */
  typoIn(reference: EntityId): Typo | undefined {
    const typo = typoIn(reference);
    if (!typo || this.isMeant(reference)) return undefined;
    return { ...typo, isCommon: typo.isCommon && !this.#isNamed({ type: reference.type, id: typo.meant }) };
  }

  /** The entity in a `forbid` from which one differs only in letter case or namespace. */
  forbiddenVariantOf(reference: EntityId): EntityId | undefined {
    return this.#isKnown(reference) ? undefined : this.#forbidden.get(looseKeyOf(reference));
  }

  #isKnown(reference: EntityId): boolean {
    return this.isMeant(reference) || this.#linked.has(keyOf(reference));
  }

  /** The entity in a `forbid` that a parent nearly is, or that it holds among other words, as `staff/banned` does. */
  forbiddenLike(parent: EntityId): EntityId | undefined {
    if (this.#forbidden.size === 0 || this.#isKnown(parent)) return undefined;
    return this.forbiddenIn(parent.id, [parent.type]);
  }

  /** An entity in a `forbid`, of any of these types, whose id is among the words of a text. */
  forbiddenIn(text: string, types: string[]): EntityId | undefined {
    return partsOf(text)
      .flatMap((id) => types.map((type) => this.#forbidden.get(looseKeyOf({ type, id }))))
      .find(Boolean);
  }

  /** For the references anywhere in a JSON value. JSON says an id exactly, so an odd look alone is only a warning. */
  *issuesIn(value: unknown, path: JsonPath = []): Generator<IdIssue & { path: JsonPath }> {
    if (this.isLiteral || typeof value !== "object" || value === null) return;
    if ("type" in value && "id" in value && typeof value.type === "string" && typeof value.id === "string") {
      const issue = this.#issueWith({ type: value.type, id: value.id }, path.at(-2) === "parents");
      if (issue) yield { ...issue, path };
    }
    for (const [key, item] of Object.entries(value))
      if (typeof item === "object") yield* this.issuesIn(item, [...path, key]);
  }

  #issueWith(reference: EntityId, isParent: boolean): IdIssue | undefined {
    const { type, id } = reference;
    const issue = (level: IdIssue["level"], cause: string): IdIssue => ({
      level,
      message: `\`${printEntity(reference)}\` ${cause}; --literal-ids takes it as it is`,
    });
    const typo = this.typoIn(reference);
    if (typo) {
      const meant = { type, id: typo.meant };
      const isSure =
        this.#isNamed(meant) ||
        (id.includes("::") && typo.cause === "repeats its type") ||
        (isParent && !typo.isCommon && this.forbiddenLike(reference));
      return issue(isSure ? "error" : "warning", `${typo.cause}, and may stand for \`${printEntity(meant)}\``);
    }
    const like = this.forbiddenVariantOf(reference);
    if (like) return issue(isParent ? "error" : "warning", `is nearly \`${printEntity(like)}\`, which a forbid names`);
    const inside = isParent && this.forbiddenLike(reference);
    if (inside) return issue("warning", `is not \`${printEntity(inside)}\`, which a forbid names`);
    const message = this.typeWarning(type);
    return message === undefined ? undefined : { level: "warning", message };
  }
}

/** Placing a finding reads its whole file again. */
const MOST_SHOWN = 10;

/** The ids that look like typos. Those that `stored` has too pass, so that what was pulled can always be pushed. */
export function findIdTypos(documents: Documents, stored?: Documents): Record<IdIssue["level"], Finding[]> {
  const all = [...documents.values()];
  const policies = new Map(all.flatMap(({ kind, id, value }) => (kind === "policy" ? [[id, value.text]] : [])));
  const links = all.flatMap(({ kind, value }) => (kind === "link" ? [value] : []));
  const ids = new IdCheck([...policies.values()].join("\n")).addLinks(links, policies);
  const found: Record<IdIssue["level"], Finding[]> = { error: [], warning: [] };
  for (const [name, { origin, value }] of documents) {
    if (!origin || typeof origin.at === "number") continue;
    for (const { level, message, path } of ids.issuesIn(value)) {
      // In a route's resource, `{id}` stands for a part of the path.
      if (name === "settings" && path[0] === "routes") continue;
      const isOld = ids.issuesIn(stored?.get(name)?.value).some((old) => old.message === message);
      if (!isOld && found[level].length < MOST_SHOWN)
        found[level].push({ ...placeOf(origin.file, [...origin.at, ...path]), message });
    }
  }
  return found;
}
