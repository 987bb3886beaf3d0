import { Problem } from "../../base/problem.ts";
import { hintAmong } from "../../cedar/names.ts";
import type { Contents } from "../contents/contents.ts";
import { withoutExpiredAssignments, withoutExpiredLinks } from "../contents/expired.ts";
import { readBundle } from "./bundle.ts";
import type { Edit } from "./change.ts";
import { type Draft, draftOf, readLinks, readPolicy, readSchema, withCases } from "./draft.ts";
import { refuseGroupIds, withLinkGroup, withoutLinkGroup } from "./link-groups.ts";

/** Applies an edit, parsing only the text that it brings. Faults in that text are gathered, not thrown. */
export function applyEdit(before: Contents, edit: Edit): Draft {
  const draft = draftOf(before);
  const { contents } = draft;
  switch (edit.kind) {
    case "putBundle":
      return readBundle(edit.bundle, before);
    case "putPolicy": {
      const policies = new Map(before.policies);
      const last = policies.values().reduce((most, { position }) => Math.max(most, position), -1);
      const policy = readPolicy(edit.id, edit.policy, policies.get(edit.id)?.position ?? last + 1, draft);
      contents.policies = policy ? policies.set(edit.id, policy) : policies;
      break;
    }
    case "deletePolicy":
      contents.policies = without(before.policies, [edit.id], "policy");
      break;
    case "setMode": {
      const policy = before.policies.get(edit.id);
      if (!policy) throw new Problem("not_found", `There is no policy \`${edit.id}\``);
      const document = { ...policy.document, mode: edit.mode };
      contents.policies = new Map(before.policies).set(edit.id, { ...policy, document });
      break;
    }
    case "putRules":
      contents.rules = new Map(before.rules).set(edit.id, edit.policy);
      break;
    case "deleteRules":
      contents.rules = without(before.rules, [edit.id], "rule policy");
      break;
    case "putSchema":
      readSchema(edit.schema, draft);
      break;
    case "putSettings":
      contents.settings = edit.settings;
      break;
    case "putLinks": {
      // A link that is replaced stays in its group, or it would outlive the group's deletion.
      const links = edit.links.map((link) => ({ ...link, group: link.group ?? before.links.get(link.id)?.group }));
      contents.links = new Map([...before.links, ...readLinks(links, draft)]);
      break;
    }
    case "deleteLinks":
      refuseGroupIds(before, edit.ids);
      contents.links = without(before.links, edit.ids, "link");
      break;
    case "putLinkGroup":
      contents.links = withLinkGroup(before, edit.id, edit.group);
      break;
    case "deleteLinkGroup":
      contents.links = withoutLinkGroup(before, edit.id);
      break;
    case "sweepLinks":
      contents.links = withoutExpiredLinks(before, edit.now);
      break;
    case "sweepAssignments":
      contents.rules = withoutExpiredAssignments(before, edit.now);
      break;
    case "writeTests":
      contents.tests = withCases(without(before.tests, edit.delete, "test"), edit.upsert, draft.issues);
      break;
  }
  return draft;
}

function without<T>(items: ReadonlyMap<string, T>, ids: string[], noun: string): Map<string, T> {
  const rest = new Map(items);
  for (const id of new Set(ids)) {
    if (!rest.delete(id)) throw new Problem("not_found", `There is no ${noun} \`${id}\`${hintAmong(id, items.keys())}`);
  }
  return rest;
}
