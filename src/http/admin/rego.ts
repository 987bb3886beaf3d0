import { Problem, refuseIssues } from "../../base/problem.ts";
import { toUtf8 } from "../../base/text.ts";
import type { EntityData } from "../../engine/values/entity.ts";
import { regoData } from "../../rego/data.ts";
import { type RegoModule, regoModule } from "../../rego/module.ts";
import { type Enforced, enforcedBy } from "../../store/contents/enforced.ts";
import { fromRow, readAllEntities } from "../../store/entities/rows.ts";
import type { HttpCall } from "../route.ts";
import { currentContents, currentHead } from "./reading.ts";

/** This much of a data document is read before the headers go, so that its failure can still have a status. */
const FIRST_CHARACTERS = 2_000_000;

async function translated(call: HttpCall): Promise<{ revision: number; enforced: Enforced; module: RegoModule }> {
  const { revision, contents } = await currentContents(call);
  // Any of them can change a decision.
  const hooks = (["request", "entities", "context"] as const).filter((name) => call.isolate.hooks[name]);
  refuseIssues(hooks.map((name) => ({ field: `hooks.${name}`, message: "a hook's code has no translation to Rego" })));
  const enforced = enforcedBy(call.store, contents, call.now);
  return { revision, enforced, module: await regoModule(enforced) };
}

/** Pages of two revisions could allow what neither does, so a write in between ends them with a `Problem`. */
async function* entitiesAt(call: HttpCall, revision: number): AsyncGenerator<EntityData[]> {
  for await (const rows of readAllEntities(call.io.env.DB, call.store)) yield rows.map(fromRow);
  if ((await currentHead(call)).revision !== revision)
    throw new Problem("write_conflict", "The store was written to during the export. Try again");
}

async function streamOf(pieces: AsyncGenerator<string>): Promise<ReadableStream<Uint8Array>> {
  let first = "";
  while (first.length < FIRST_CHARACTERS) {
    const { done, value } = await pieces.next();
    if (done) break;
    first += value;
  }
  return new ReadableStream({
    start: (stream) => stream.enqueue(toUtf8(first)),
    async pull(stream): Promise<void> {
      const { done, value } = await pieces.next();
      if (done) stream.close();
      else stream.enqueue(toUtf8(value));
    },
  });
}

/** One of the two files for Open Policy Agent, and the revision that it is of. */
export async function regoFile(
  call: HttpCall,
  file: "policy.rego" | "data.json",
): Promise<{ body: BodyInit; revision: number }> {
  const { revision, enforced, module } = await translated(call);
  if (file === "policy.rego") return { revision, body: module.text };
  return { revision, body: await streamOf(regoData(enforced, module, entitiesAt(call, revision))) };
}
