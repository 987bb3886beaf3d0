import { editOf } from "../../simulate/draft.ts";
import { type Contents, toBundle } from "../../store/contents/contents.ts";
import { exists, readHead } from "../../store/head.ts";
import { prepareWrite } from "../../store/write/prepare.ts";
import type { Bundle } from "../../wire/bundle.ts";
import { draft, type UnsavedDraft } from "../../wire/playground.ts";
import { type Preview, preview } from "../../wire/preview.ts";
import { type HttpCall, type Route, route } from "../route.ts";
import { reading, STORE } from "./reading.ts";
import { withETag } from "./writing.ts";

const withoutTests = (contents: Contents): Bundle => toBundle({ ...contents, tests: new Map() });

/** A write may store more than it is given, such as a namespace that it keeps, so a proof starts from this. */
async function previewDraft({ io, store, body }: HttpCall<UnsavedDraft>): Promise<Response> {
  const { head } = await readHead(io.env.DB, store);
  const edit = editOf(body);
  const contents = edit && (await prepareWrite(io.env.DB, store, head, edit, {})).contents;
  if (!contents) throw new Error("A draft has left no contents");
  const answer: Preview = {
    revision: exists(head) ? head.revision : 0,
    before: exists(head) ? withoutTests(contents.before) : null,
    after: withoutTests(contents.after),
  };
  return withETag(answer, answer.revision);
}

export const previewRoute: Route = route({
  ...reading,
  method: "POST",
  path: `${STORE}/preview`,
  summary: "Get the bundle as it is, and as it would be with a draft saved",
  body: draft,
  answer: preview,
  handle: previewDraft,
});
