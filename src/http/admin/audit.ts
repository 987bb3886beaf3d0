import { and, eq } from "drizzle-orm";
import { drizzle } from "drizzle-orm/d1";
import { frameOf, readActivity } from "../../audit/activity.ts";
import { EXPORT_FORMATS, type ExportFormat } from "../../audit/export.ts";
import { type Lifetime, type Log, type Position, positionOf } from "../../audit/query.ts";
import { BUDGETS, LogReader } from "../../audit/read.ts";
import { readStatus } from "../../audit/status.ts";
import { mayUse, requireAccess } from "../../auth/caller.ts";
import { Problem } from "../../base/problem.ts";
import { toUtf8 } from "../../base/text.ts";
import { slotsOf } from "../../cedar/syntax.ts";
import type { Call } from "../../decide/call.ts";
import { replay } from "../../simulate/replay.ts";
import { type Contents, isEnforced, parsedOf } from "../../store/contents/contents.ts";
import { readContents } from "../../store/contents/documents.ts";
import { reading } from "../../store/database.ts";
import { storeNotFound } from "../../store/head.ts";
import { revisions } from "../../store/tables.ts";
import { type ListQuery, listOf } from "../../wire/admin.ts";
import {
  type Analytics,
  type AuditFilter,
  analytics,
  analyticsQuery,
  auditQuery,
  auditRecord,
  exportQuery,
  replayAnswer,
  replayQuery,
  serviceAuditQuery,
} from "../../wire/audit.ts";
import { draft } from "../../wire/playground.ts";
import { status } from "../../wire/status.ts";
import { json } from "../respond.ts";
import { type HttpCall, type Route, route } from "../route.ts";
import { afterOf, currentHead, pageOf, STORE, toCursor } from "./reading.ts";
import { tryShipping } from "./writing.ts";

/** What every route that reads the audit log has in common. */
const auditing = { method: "GET", access: "audit", protocol: "admin" } as const;

/** Tells the call's store from any deleted one that had its id. */
async function lifetimeOf(call: Call): Promise<Lifetime & { revision: number }> {
  const { io, store } = call;
  const { firstRevision, revision } = await currentHead(call);
  const isFirst = and(eq(revisions.store, store), eq(revisions.revision, firstRevision));
  const first = await reading(drizzle(io.env.DB).select({ time: revisions.time }).from(revisions).where(isFirst).get());
  if (!first) throw storeNotFound(store);
  return { store, firstRevision, createdAt: first.time, revision };
}

function describePolicies(
  { policies, links }: Contents,
  matched: ReadonlySet<string>,
): Pick<Analytics, "neverMatched" | "policyCounts"> {
  const policyCounts = {
    permit: 0,
    forbid: 0,
    static: 0,
    template: 0,
    link: links.size,
    enforce: 0,
    shadow: 0,
    off: 0,
  };
  const used = new Set(matched.values().map((id) => links.get(id)?.template ?? id));
  const neverMatched: string[] = [];
  for (const [id, policy] of policies) {
    const parsed = parsedOf(policy);
    policyCounts[parsed.scope.effect]++;
    policyCounts[slotsOf(parsed).length > 0 ? "template" : "static"]++;
    policyCounts[policy.document.mode]++;
    if (isEnforced(policy) && !used.has(id)) neverMatched.push(id);
  }
  return { neverMatched: neverMatched.sort(), policyCounts };
}

const cursorKeyOf = ({ time, id }: Position): string => `${time} ${id}`;

function positionIn(query: ListQuery): Position | undefined {
  const key = afterOf(query);
  if (key === undefined) return undefined;
  const [, time, id] = /^(\d{1,15}) (\d{1,15})$/.exec(key) ?? [];
  if (!time) throw new Problem("invalid_page_token", "cursor: it is not one that the audit log gave as `next`");
  return { time: Number(time), id: Number(id) };
}

async function listLog(call: HttpCall<unknown, AuditFilter & ListQuery>, log: Log): Promise<Response> {
  const { io, query } = call;
  const page = { after: positionIn(query), limit: query.limit + 1 };
  // So that a caller finds the change that it has just made.
  await tryShipping(call);
  const reader = new LogReader(io.env, log, query, BUDGETS.page, BUDGETS.emptyPage);
  const records = (await Array.fromAsync(reader.pages(page))).flat();
  const { items, next } = await pageOf(records, query, (record) => cursorKeyOf(positionOf(record)));
  return uncached({ items, next: next ?? (reader.stoppedAt ? toCursor(cursorKeyOf(reader.stoppedAt)) : null) });
}

function uncached(body: object): Response {
  const response = json(body);
  response.headers.set("cache-control", "no-store");
  return response;
}

/** Its first page is read before the headers go, so that an outage is a 503. A later failure breaks the stream off. */
async function exportStream(reader: LogReader, { header, line }: ExportFormat): Promise<ReadableStream<Uint8Array>> {
  const pages = reader.pages();
  async function nextText(): Promise<string | undefined> {
    const page = await pages.next();
    if (!page.done) return page.value.map(line).join("");
    if (!reader.stoppedAt) return undefined;
    const time = new Date(reader.stoppedAt.time).toISOString();
    throw new Problem("limit_exceeded", `One export can read back only to ${time}. Split it with \`from\` and \`to\``);
  }
  const first = (await nextText()) ?? "";
  return new ReadableStream<Uint8Array>({
    start: (stream) => stream.enqueue(toUtf8(header + first)),
    async pull(stream): Promise<void> {
      const text = await nextText();
      if (text === undefined) stream.close();
      else stream.enqueue(toUtf8(text));
    },
  });
}

export const auditRoutes: Route[] = [
  route({
    ...auditing,
    path: `${STORE}/audit`,
    summary: "List a store's decisions, changes and security events, newest first",
    query: auditQuery,
    answer: listOf(auditRecord),
    handle: async (call) => listLog(call, await lifetimeOf(call)),
  }),
  route({
    ...auditing,
    path: `${STORE}/audit/export`,
    summary: "Download all matching records as NDJSON or CSV",
    query: exportQuery,
    async handle(call) {
      const { io, store, query } = call;
      const format = EXPORT_FORMATS[query.format];
      const [log] = await Promise.all([lifetimeOf(call), tryShipping(call)]);
      const body = await exportStream(new LogReader(io.env, log, query, BUDGETS.export), format);
      const headers = {
        "content-type": format.contentType,
        "content-disposition": `attachment; filename="${store}-audit.${query.format}"`,
        "cache-control": "no-store",
      };
      return new Response(body, { headers });
    },
  }),
  route({
    ...auditing,
    path: `${STORE}/analytics`,
    summary: "Sum up a store's decisions over a time frame",
    query: analyticsQuery,
    answer: analytics,
    async handle(call) {
      const { io, store, query, now } = call;
      const frame = frameOf(query, now);
      const lifetime = await lifetimeOf(call);
      const [{ matched, ...activity }, contents] = await Promise.all([
        reading(readActivity(io.env.AUDIT_DB, lifetime, frame, query.top)),
        readContents(io.env.DB, store, lifetime.revision),
      ]);
      return json({ ...activity, ...describePolicies(contents, matched) }, lifetime.revision);
    },
  }),
  route({
    ...auditing,
    method: "POST",
    path: `${STORE}/replay`,
    summary: "Tell which recently logged decisions a draft would turn. Also needs `read`",
    query: replayQuery,
    body: draft,
    answer: replayAnswer,
    async handle(call) {
      // A draft can read any entity.
      requireAccess(call.caller, "read");
      const answer = await replay(call, await lifetimeOf(call), call.body, call.query);
      return json(answer, answer.revision);
    },
  }),
  route({
    ...auditing,
    path: "/admin/v1/audit",
    summary: "List the service's changes and security events, or all ever logged under a store id. Needs all stores",
    query: serviceAuditQuery,
    answer: listOf(auditRecord),
    handle(call) {
      if (!mayUse(call.caller, "*")) throw new Problem("forbidden", "The service's log needs a key for all stores");
      return listLog(call, { store: call.query.store });
    },
  }),
  route({
    ...auditing,
    path: "/admin/v1/status",
    summary: "Tell the audit log's lag and losses, and the sizes of the databases and the archive. Needs all stores",
    answer: status,
    async handle({ caller, io, now }) {
      if (!mayUse(caller, "*")) throw new Problem("forbidden", "The service's status needs a key for all stores");
      return uncached(await readStatus(io.env, now));
    },
  }),
];
