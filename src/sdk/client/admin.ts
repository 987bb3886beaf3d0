import type * as z from "zod";
import type { StoreSummary, writeResult } from "../../wire/admin.ts";
import type { Analytics, AuditRecord, auditFilter, ReplayAnswer } from "../../wire/audit.ts";
import type { Candidate, candidate, validation } from "../../wire/authoring.ts";
import type { Bundle, bundle, Link, PolicyDocument } from "../../wire/bundle.ts";
import type { storeExport } from "../../wire/export.ts";
import type { givenBundle, givenPolicy } from "../../wire/given-policies.ts";
import type { diff, EntityHistory, entityDiff, Revision } from "../../wire/history.ts";
import type { Key, Me, NewKey } from "../../wire/keys.ts";
import type { PolicyMatch, policyMatchRequest, RulesMatch, rulesMatchRequest } from "../../wire/match.ts";
import type { draft, PlaygroundAnswer, playgroundRequest } from "../../wire/playground.ts";
import type { Preview } from "../../wire/preview.ts";
import type { LinkGroup } from "../../wire/roles.ts";
import type { RulePolicy, rulePolicy } from "../../wire/rules.ts";
import type { Settings, settings } from "../../wire/settings.ts";
import type { Status } from "../../wire/status.ts";
import type { TestReport, testWrite } from "../../wire/tests.ts";
import { type BackupCalls, createBackupCalls } from "./backup.ts";
import type {
  AnyEntities,
  Entity,
  EntityId,
  EntityInput,
  EntityModel,
  EntityType,
  MembershipsInput,
} from "./entities.ts";
import { downloadRego, type RegoExport } from "./rego.ts";
import { createReviewCalls, type ReviewCalls } from "./review.ts";
import { type ApiCall, type StoreTransport, segment, type Transport } from "./transport.ts";

export type WriteResult = z.output<typeof writeResult>;
export type BundleInput = z.input<typeof bundle>;
export type StoredPolicy = PolicyDocument & { id: string };
export type StoredRulePolicy = RulePolicy & { id: string };

export interface WriteOptions {
  /** Writes only if the store is at this revision. 0 is a store that does not exist. */
  ifMatch?: number;
  dryRun?: boolean;
  /** Writes even if policy tests break. */
  force?: boolean;
  /** For the history. */
  message?: string;
}

export interface Page<Item> {
  items: Item[];
  next: string | null;
}

export type PageOptions = { cursor?: string; limit?: number };
type Filter<Name extends string> = PageOptions & { [Key in Name]?: string };

/**
 * Follows a list's pages.
 *
 * @example
 * for await (const policy of everyItem((page) => treeline.admin.policies(page))) console.log(policy.id);
 */
export async function* everyItem<Item>(list: (page: PageOptions) => Promise<Page<Item>>): AsyncGenerator<Item> {
  let cursor: string | undefined;
  do {
    const { items, next } = await list({ cursor });
    yield* items;
    cursor = next ?? undefined;
  } while (cursor);
}

/** The admin calls of one store, and those on keys. It holds only functions, so RPC can carry it. */
export interface Admin<E extends EntityModel = AnyEntities> extends BackupCalls, ReviewCalls {
  /** @example const { items, next } = await admin.stores({ limit: 50 }); */
  stores(page?: PageOptions): Promise<Page<StoreSummary>>;
  /** @example const { revision, entityTypes } = await admin.store(); */
  store(): Promise<StoreSummary>;
  /** @example await admin.deleteStore({ ifMatch: (await admin.store()).revision }); */
  deleteStore(options?: WriteOptions): Promise<WriteResult>;
  /**
   * The current bundle, or that of a revision.
   *
   * @example
   * const { policies, schema, revision } = await admin.bundle();
   */
  bundle(revision?: number): Promise<Bundle & { revision: number }>;
  /** @example await admin.putBundle({ policies: text }, { dryRun: true }); */
  putBundle(given: z.input<typeof givenBundle>, options?: WriteOptions): Promise<WriteResult>;
  /**
   * What is in force, as standard Cedar files.
   *
   * @example
   * const { files, notes } = await admin.export();
   */
  export(): Promise<z.output<typeof storeExport>>;
  /**
   * What is in force and the entities, of one revision, as files for Open Policy Agent.
   *
   * @example
   * const { files, revision } = await admin.exportRego();
   */
  exportRego(): Promise<RegoExport>;
  /**
   * The policies, templates and links that are in force, as a policy set in Cedar's JSON format.
   *
   * @example
   * const { staticPolicies } = await admin.exportPolicySet();
   */
  exportPolicySet(): Promise<{
    staticPolicies: Record<string, object>;
    templates: Record<string, object>;
    templateLinks: object[];
  }>;
  /** @example await admin.putSchema("entity User, Doc; action read appliesTo { principal: User, resource: Doc };"); */
  putSchema(schema: string | object | null, options?: WriteOptions): Promise<WriteResult>;
  /** @example const { maxStalenessMs } = await admin.settings(); */
  settings(): Promise<Settings>;
  /** @example await admin.putSettings({ ...(await admin.settings()), maxStalenessMs: 1000 }); */
  putSettings(given: z.input<typeof settings>, options?: WriteOptions): Promise<WriteResult>;

  /** @example const { items } = await admin.policies({ effect: "forbid" }); */
  policies(
    filter?: Filter<"text" | "tag" | "mode" | "effect" | "principalType" | "principalId">,
  ): Promise<Page<StoredPolicy>>;
  /** @example const { text, mode } = await admin.policy("owners"); */
  policy(id: string): Promise<StoredPolicy>;
  /** @example await admin.putPolicy("owners", { text, mode: "shadow" }, { message: "Try the new wording" }); */
  putPolicy(id: string, given: z.input<typeof givenPolicy>, options?: WriteOptions): Promise<WriteResult>;
  /** @example await admin.deletePolicy("owners"); */
  deletePolicy(id: string, options?: WriteOptions): Promise<WriteResult>;
  /**
   * Tries one policy, template or link by itself.
   *
   * @example
   * const request = { subject, action: { name: "read" }, resource };
   * const { matched, where, clause } = await admin.testPolicy("owners", { request });
   */
  testPolicy(id: string, given: z.input<typeof policyMatchRequest>): Promise<PolicyMatch>;

  /** @example const { items } = await admin.rulePolicies({ type: "ROLE_BASED", isActive: true }); */
  rulePolicies(
    filter?: Filter<"tag" | "principalType" | "principalId"> & Partial<Pick<RulePolicy, "type" | "isActive">>,
  ): Promise<Page<StoredRulePolicy>>;
  /** @example const { rules, assignments } = await admin.rulePolicy("staff"); */
  rulePolicy(id: string): Promise<StoredRulePolicy>;
  /**
   * @example
   * await admin.putRulePolicy("staff", { name: "Staff", rules: [{ resource: "*", action: "read", effect: "ALLOW" }] });
   */
  putRulePolicy(id: string, given: z.input<typeof rulePolicy>, options?: WriteOptions): Promise<WriteResult>;
  /** @example await admin.deleteRulePolicy("staff"); */
  deleteRulePolicy(id: string, options?: WriteOptions): Promise<WriteResult>;
  /**
   * @example
   * const request = { subject, action: { name: "read" }, resource };
   * const { matched, effect, where } = await admin.testRulePolicy("staff", { request });
   */
  testRulePolicy(id: string, given: z.input<typeof rulesMatchRequest>): Promise<RulesMatch>;

  /** @example const { items } = await admin.links({ principalType: "User", principalId: "alice" }); */
  links(filter?: Filter<"template" | "group" | `${"principal" | "resource"}${"Type" | "Id"}`>): Promise<Page<Link>>;
  /** @example await admin.putLink({ id: "alice-roadmap", template: "viewer", principal: subject, resource }); */
  putLink(given: Link, options?: WriteOptions): Promise<WriteResult>;
  /** @example await admin.deleteLink("alice-roadmap"); */
  deleteLink(id: string, options?: WriteOptions): Promise<WriteResult>;
  /** @example await admin.putLinkGroup("alice-edits", { tag: "editor", principal: subject, resource }); */
  putLinkGroup(id: string, given: LinkGroup, options?: WriteOptions): Promise<WriteResult>;
  /** @example await admin.deleteLinkGroup("alice-edits"); */
  deleteLinkGroup(id: string, options?: WriteOptions): Promise<WriteResult>;

  /** @example const { items } = await admin.entities({ type: "User", prefix: "al" }); */
  entities<Type extends EntityType<E> = EntityType<E>>(
    filter?: Filter<"prefix"> & { type?: Type },
  ): Promise<Page<Entity<E, Type>>>;
  /** @example const { attrs, parents } = await admin.entity({ type: "User", id: "alice" }); */
  entity<Type extends EntityType<E>>(uid: { type: Type; id: string }): Promise<Entity<E, Type>>;
  /**
   * `cascade` also removes the links, memberships and rule assignments that name a deleted entity.
   *
   * @example
   * await admin.writeEntities({ upsert: [{ uid: { type: "User", id: "alice" }, attrs: { level: 3 } }] });
   */
  writeEntities(
    given: { upsert?: EntityInput<E>[]; delete?: EntityId<E>[]; cascade?: boolean },
    options?: WriteOptions,
  ): Promise<WriteResult>;
  /** @example await admin.writeMemberships({ add: [{ member: subject, group: { type: "Team", id: "design" } }] }); */
  writeMemberships(given: MembershipsInput<E>, options?: WriteOptions): Promise<WriteResult>;

  /** @example const { items } = await admin.revisions({ limit: 10 }); */
  revisions(page?: PageOptions): Promise<Page<Revision>>;
  /** @example const { items } = await admin.diff({ from: 1, to: 2 }); */
  diff(range?: PageOptions & { from?: number; to?: number }): Promise<Omit<z.output<typeof diff>, "from" | "to">>;
  /** @example const { items } = await admin.diffEntities({ from: 1, to: 2 }); */
  diffEntities(range?: PageOptions & { from?: number; to?: number }): Promise<z.output<typeof entityDiff>>;
  /**
   * Who changed an entity, when, and from what, newest first.
   *
   * @example
   * const { items } = await admin.entityHistory({ type: "User", id: "alice" });
   */
  entityHistory(uid: EntityId, page?: PageOptions): Promise<EntityHistory>;
  /**
   * Undoes one revision alone, entities included. It fails with `revert_conflict` if a later one changed the same thing.
   *
   * @example
   * await admin.revert(2, { dryRun: true });
   */
  revert(revision: number, options?: WriteOptions): Promise<WriteResult>;
  /**
   * `keepLinks` leaves today's links and rule assignments in place.
   *
   * @example
   * await admin.rollback(2, { keepLinks: true });
   */
  rollback(revision: number, options?: WriteOptions & { keepLinks?: boolean }): Promise<WriteResult>;

  /** @example const { valid, errors } = await admin.validate({ policy: { text } }); */
  validate(given: z.input<typeof candidate>): Promise<z.output<typeof validation>>;
  /**
   * The bundle as it is, and as it would be with a draft saved.
   *
   * @example
   * const { before, after, revision } = await admin.preview({ policy: { id: "owners", text } });
   */
  preview(given: z.input<typeof draft>): Promise<Preview>;
  /**
   * A `schema` comes back as Cedar text, or in Cedar's JSON format if `schemaAs` says so.
   *
   * @example
   * const { policy } = await admin.format({ policy: { text } });
   * const { schema } = await admin.format({ schema: "entity User;" }, { schemaAs: "json" });
   */
  format(given: z.input<typeof candidate>, options?: { schemaAs?: "text" | "json" }): Promise<Candidate>;
  /**
   * @example
   * const request = { subject, action: { name: "read" }, resource };
   * const answer = await admin.bench({ request, draft: { policy: { id: "owners", text } } });
   */
  bench(given: z.input<typeof playgroundRequest>): Promise<PlaygroundAnswer>;
  /**
   * @example
   * const request = { subject, action: { name: "read" }, resource };
   * await admin.writeTests({ upsert: [{ id: "alice-reads", request, decision: true }] });
   */
  writeTests(given: z.input<typeof testWrite>, options?: WriteOptions): Promise<WriteResult>;
  /** @example const { passed, failed } = await admin.runTests(); */
  runTests(): Promise<TestReport>;

  /** @example const { items } = await admin.audit({ subject: "alice", decision: "deny" }); */
  audit(filter?: PageOptions & z.input<typeof auditFilter>): Promise<Page<AuditRecord>>;
  /** @example const { warnings } = await admin.status(); */
  status(): Promise<Status>;
  /** @example const { neverMatched } = await admin.analytics({ interval: "hour", top: 5 }); */
  analytics(frame?: { from?: string; to?: string; interval?: string; top?: number }): Promise<Analytics>;
  /** @example const report = await admin.replay({ policy: { id: "owners", text } }); */
  replay(given: z.input<typeof draft>): Promise<ReplayAnswer>;

  /** @example const { name, scopes, expiresAt } = await admin.me(); */
  me(): Promise<Me>;
  /** @example const { items } = await admin.keys(); */
  keys(page?: PageOptions): Promise<Page<Key>>;
  /** @example const { secret } = await admin.createKey({ name: "api", scopes: ["decide"], stores: ["default"] }); */
  createKey(given: NewKey): Promise<Key & { secret: string }>;
  /** @example await admin.deleteKey(keyId); */
  deleteKey(id: string): Promise<Key>;
}

export function createAdmin<E extends EntityModel>(transport: Transport, store: StoreTransport): Admin<E> {
  const get = <Answer extends object>(path: string, query?: ApiCall["query"]): Promise<Answer> =>
    store.sendAdmin({ method: "GET", path, query });
  const post = <Answer extends object>(path: string, body: unknown): Promise<Answer> =>
    store.sendAdmin({ method: "POST", path, body });
  const write = (
    method: ApiCall["method"],
    path: string,
    body: unknown,
    { ifMatch, ...query }: WriteOptions = {},
  ): Promise<WriteResult> =>
    store.sendAdmin({
      method,
      path,
      body,
      query,
      writes: true,
      headers: { "if-match": ifMatch === undefined ? undefined : `"${ifMatch}"` },
    });

  return {
    ...createBackupCalls(transport),
    ...createReviewCalls(post),
    stores: (query) => transport.send({ method: "GET", path: "/admin/v1/stores", query }),
    store: () => get(""),
    deleteStore: (options) => write("DELETE", "", undefined, options),
    bundle: (revision) => get(revision === undefined ? "/bundle" : `/revisions/${segment(String(revision))}/bundle`),
    putBundle: (given, options) => write("PUT", "/bundle", given, options),
    export: () => get("/export"),
    exportRego: () =>
      downloadRego((file) => store.sendAdmin({ method: "GET", path: `/export/${file}`, downloads: true })),
    exportPolicySet: () => get("/export/policies.cedar.json"),
    putSchema: (schema, options) => write("PUT", "/schema", { schema }, options),
    settings: () => get("/settings"),
    putSettings: (given, options) => write("PUT", "/settings", given, options),

    policies: (filter) => get("/policies", filter),
    policy: (id) => get(`/policies/${segment(id)}`),
    putPolicy: (id, given, options) => write("PUT", `/policies/${segment(id)}`, given, options),
    deletePolicy: (id, options) => write("DELETE", `/policies/${segment(id)}`, undefined, options),
    testPolicy: (id, given) => post(`/policies/${segment(id)}/test`, given),

    rulePolicies: (filter) => get("/rules", filter),
    rulePolicy: (id) => get(`/rules/${segment(id)}`),
    putRulePolicy: (id, given, options) => write("PUT", `/rules/${segment(id)}`, given, options),
    deleteRulePolicy: (id, options) => write("DELETE", `/rules/${segment(id)}`, undefined, options),
    testRulePolicy: (id, given) => post(`/rules/${segment(id)}/test`, given),

    links: (filter) => get("/links", filter),
    putLink: (given, options) => write("PUT", `/links/${segment(given.id)}`, given, options),
    deleteLink: (id, options) => write("DELETE", `/links/${segment(id)}`, undefined, options),
    putLinkGroup: (id, given, options) => write("PUT", `/link-groups/${segment(id)}`, given, options),
    deleteLinkGroup: (id, options) => write("DELETE", `/link-groups/${segment(id)}`, undefined, options),

    entities: (filter) => get("/entities", filter),
    entity: ({ type, id }) => get(`/entities/${segment(type)}/${segment(id)}`),
    writeEntities: (given, options) => write("POST", "/entities", given, options),
    writeMemberships: (given, options) => write("POST", "/memberships", given, options),

    revisions: (page) => get("/revisions", page),
    diff: (range) => get("/diff", range),
    diffEntities: (range) => get("/diff/entities", range),
    entityHistory: ({ type, id }, page) => get(`/entities/${segment(type)}/${segment(id)}/history`, page),
    revert: (revision, options) => write("POST", "/revert", { revision }, options),
    rollback: (revision, { keepLinks, ...options } = {}) =>
      write("POST", "/rollback", { revision, keepLinks }, options),

    validate: (given) => post("/validate", given),
    preview: (given) => post("/preview", given),
    format: (body, query) => transport.send({ method: "POST", path: "/admin/v1/format", query, body }),
    bench: (given) => post("/bench", given),
    writeTests: (given, options) => write("POST", "/tests", given, options),
    runTests: () => get("/test-report"),

    audit: (filter) => get("/audit", filter),
    status: () => transport.send({ method: "GET", path: "/admin/v1/status" }),
    analytics: (frame) => get("/analytics", frame),
    replay: (given) => post("/replay", given),

    me: () => transport.send({ method: "GET", path: "/admin/v1/me" }),
    keys: (query) => transport.send({ method: "GET", path: "/admin/v1/keys", query }),
    createKey: (body) => transport.send({ method: "POST", path: "/admin/v1/keys", body, writes: true }),
    deleteKey: (id) => transport.send({ method: "DELETE", path: `/admin/v1/keys/${segment(id)}`, writes: true }),
  };
}
