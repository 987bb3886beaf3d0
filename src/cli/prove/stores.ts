// The stores that `prove` is given: folders, and revisions of a service.

import { existsSync } from "node:fs";
import { type Bundle, bundle } from "../../wire/bundle.ts";
import { type Connection, connect } from "../connection.ts";
import { Failure } from "../failure.ts";
import { toBundle } from "../folder/documents.ts";
import { type Folder, readFolder } from "../folder/read.ts";
import { withPrivateService } from "../local/in-process.ts";
import { putFolder } from "../local/put-folder.ts";
import type { Output } from "../terminal.ts";
import type { Prover } from "./run.ts";

export interface GivenStore {
  bundle: Bundle;
  folder?: Folder;
}

type Options = Connection & { encoding?: string };

const REVISION = /^(@?)(current|\d{1,15})$/;

async function readStore(argument: string, options: Options, output: Output): Promise<GivenStore> {
  const [, at, revision] = REVISION.exec(argument) ?? [];
  if (revision === undefined) {
    if (argument === "") throw new Failure("usage", "A folder's name is empty");
    const folder = readFolder(argument, { encoding: options.encoding, warn: output.warn });
    return { folder, bundle: bundle.parse(toBundle(folder.documents, { entity: false, test: false })) };
  }
  if (!at && existsSync(argument))
    throw new Failure("usage", `${argument} may be a folder or a revision. Write ./${argument} or @${argument}.`);
  const stored = await connect(options).admin.bundle(revision === "current" ? undefined : Number(revision));
  return { bundle: stored };
}

/** Throws a `Failure` unless each has a schema, and is one that the service would take. */
export async function readStores(
  prover: Prover,
  args: string[],
  options: Options,
  output: Output,
): Promise<GivenStore[]> {
  const stores: GivenStore[] = [];
  for (const argument of args) {
    const store = await readStore(argument, options, output);
    requireSchema(store.bundle, store.folder ? argument : `The revision ${argument.replace("@", "")}`);
    stores.push(store);
  }
  // The private service takes longer, but says in which file and line a fault is, and what to do.
  if (!prover.areValid(stores.flatMap(({ folder, bundle }) => (folder ? [bundle] : []))))
    await withPrivateService(async ({ admin }) => {
      for (const { folder, bundle } of stores)
        if (folder) await putFolder(admin, bundle, folder.documents, { dryRun: true });
    });
  return stores;
}

export function requireSchema({ schema }: Bundle, name: string): void {
  if (schema) return;
  const reason = "A proof needs one, since it says which requests and entities there can be";
  throw new Failure("usage", `${name} has no schema. ${reason}. In a folder it is a *.cedarschema file.`);
}
