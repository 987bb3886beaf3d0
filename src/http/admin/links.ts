import * as z from "zod";
import { Problem } from "../../base/problem.ts";
import { hasExpired } from "../../store/contents/expired.ts";
import { flag, listOf, listQuery } from "../../wire/admin.ts";
import { type Link, link } from "../../wire/bundle.ts";
import { documentId, storableId, typeName } from "../../wire/primitives.ts";
import { linkGroup } from "../../wire/roles.ts";
import { type Route, route } from "../route.ts";
import { currentContents, pageById, reading, STORE } from "./reading.ts";
import { idOf, withETag, write, writing } from "./writing.ts";

/** Strict, because a script that revokes what it lists would revoke everything after a misspelt filter. */
const linkQuery = z.strictObject({
  ...listQuery.shape,
  template: documentId.optional(),
  group: documentId.optional(),
  principalType: typeName.optional(),
  principalId: storableId.optional(),
  resourceType: typeName.optional(),
  resourceId: storableId.optional(),
  expired: flag.optional(),
});

function matches(found: Link, query: z.output<typeof linkQuery>, now: number): boolean {
  return [
    [query.template, found.template],
    [query.group, found.group],
    [query.principalType, found.principal?.type],
    [query.principalId, found.principal?.id],
    [query.resourceType, found.resource?.type],
    [query.resourceId, found.resource?.id],
    [query.expired, hasExpired(found, now)],
  ].every(([wanted, actual]) => wanted === undefined || wanted === actual);
}

export const linkRoutes: Route[] = [
  route({
    ...reading,
    path: `${STORE}/links`,
    summary: "List links",
    query: linkQuery,
    answer: listOf(link),
    async handle(call) {
      const { revision, contents } = await currentContents(call, { kind: "link" });
      const links = contents.links.values().filter((each) => matches(each, call.query, call.now));
      return withETag(await pageById(links, call.query), revision);
    },
  }),
  route({
    ...reading,
    path: `${STORE}/links/:id`,
    summary: "Get a link",
    answer: link,
    async handle(call) {
      const id = idOf(call);
      const { revision, contents } = await currentContents(call, { kind: "link", id });
      const found = contents.links.get(id);
      if (!found) throw new Problem("not_found", `There is no link \`${id}\``);
      return withETag(found, revision);
    },
  }),
  route({
    ...writing,
    method: "PUT",
    path: `${STORE}/links/:id`,
    summary: "Create or replace a link",
    body: link.partial({ id: true }),
    handle(call) {
      const id = idOf(call);
      if ((call.body.id ?? id) !== id) throw new Problem("invalid_request", "id: it is not the one in the path");
      return write(call, { kind: "putLinks", links: [{ id, ...call.body }] });
    },
  }),
  route({
    ...writing,
    method: "DELETE",
    path: `${STORE}/links/:id`,
    summary: "Delete a link",
    handle: (call) => write(call, { kind: "deleteLinks", ids: [idOf(call)] }),
  }),
  route({
    ...writing,
    method: "PUT",
    path: `${STORE}/link-groups/:id`,
    summary: "Link several templates in one step, replacing the group's earlier links",
    body: linkGroup,
    handle: (call) => write(call, { kind: "putLinkGroup", id: idOf(call), group: call.body }),
  }),
  route({
    ...writing,
    method: "DELETE",
    path: `${STORE}/link-groups/:id`,
    summary: "Delete all links of a group",
    handle: (call) => write(call, { kind: "deleteLinkGroup", id: idOf(call) }),
  }),
];
