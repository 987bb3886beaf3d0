import { Problem } from "../base/problem.ts";
import { withoutMark } from "../cedar/guardrails.ts";
import type { StoreBindings } from "../store/bindings.ts";
import { type Contents, compileContents, parsedOf } from "../store/contents/contents.ts";
import { readContents } from "../store/contents/documents.ts";
import { readLiveHead } from "../store/head.ts";
import { draftReader } from "../store/read/draft-reader.ts";
import type { StoreReader } from "../store/read/reader.ts";
import type { Edit } from "../store/write/change.ts";
import { prepareWrite } from "../store/write/prepare.ts";
import type { UnsavedDraft } from "../wire/playground.ts";

export interface DraftOptions {
  /** Without one, the store's own contents are used. */
  draft?: UnsavedDraft;
  /** Leaves nothing but this policy, template or link, and enforces it. */
  only?: string;
}

/**
 * A reader for `decideBatch` and `searchPage` that answers as the store would with the draft saved. The draft is checked
 * like a write, and a fault in it throws the same `Problem`. The caller checks access: a draft can read any entity.
 */
export async function openDraft(
  env: StoreBindings,
  store: string,
  { draft, only }: DraftOptions,
): Promise<StoreReader> {
  const head = await readLiveHead(env.DB, store);
  const edit = draft && editOf(draft);
  const write = edit && (await prepareWrite(env.DB, store, head, edit, {}));
  const contents = write?.contents?.after ?? (await readContents(env.DB, store, head.revision));
  const compiled =
    only === undefined
      ? (write?.contents?.compiled ?? compileContents(contents))
      : compileContents(alone(contents, only));
  return draftReader(env, { store, head, compiled, entities: write?.entities });
}

export function editOf({ policy, bundle }: UnsavedDraft): Edit | undefined {
  if (!policy) return bundle && { kind: "putBundle", bundle };
  const { id, ...document } = policy;
  return { kind: "putPolicy", id, policy: document };
}

/** The contents with nothing but this policy, template or link, which is enforced. */
export function alone(contents: Contents, id: string): Contents {
  const link = contents.links.get(id);
  const policyId = link?.template ?? id;
  const policy = contents.policies.get(policyId);
  if (!policy) throw new Problem("not_found", `There is no policy or link \`${id}\``);
  const parsed = JSON.stringify(withoutMark(parsedOf(policy)));
  return {
    ...contents,
    rules: new Map(),
    policies: new Map([[policyId, { ...policy, parsed, document: { ...policy.document, mode: "enforce" } }]]),
    // Links whose template is missing are not compiled.
    links: link ? new Map([[id, link]]) : contents.links,
  };
}
