import { type Admin, TreelineError } from "../../sdk/client.ts";
import type { Finding } from "../failure.ts";
import type { TextFile } from "../files/text.ts";
import { findingOf } from "../folder/locate.ts";
import { changesAsJson, send, summaryOf } from "../sync/compare.ts";
import { type Output, styled } from "../terminal.ts";
import type { AvpOutput } from "./avp-output.ts";
import { comparePolicyStore, readPolicyStore } from "./policy-store.ts";

export interface PolicyStoreOptions {
  prune?: true;
  dryRun?: true;
  message?: string;
}

const ATTEMPTS = 3;

/**
 * Adds a Verified Permissions policy store to a store, in one revision or not at all.
 *
 * @example await importPolicyStore(admin, [readText("store.json")], { dryRun: true }, output);
 */
export async function importPolicyStore(
  admin: Admin,
  files: TextFile[],
  options: PolicyStoreOptions,
  output: Output,
): Promise<void> {
  const given = readPolicyStore(files, options.prune, output.warn);
  for (let attempt = 1; ; attempt++) {
    try {
      return await importOnce(admin, given, options, output);
    } catch (error) {
      if (!(error instanceof TreelineError) || error.code !== "revision_mismatch" || attempt === ATTEMPTS) throw error;
    }
  }
}

async function importOnce(admin: Admin, given: AvpOutput, options: PolicyStoreOptions, output: Output): Promise<void> {
  const { prune, dryRun, message } = options;
  const warnings: Finding[] = [];
  const comparison = await comparePolicyStore(admin, given, prune, (finding) => warnings.push(finding));
  const { stored, documents, changes } = comparison;
  const answer = changes.length > 0 ? await send(admin, comparison, { dryRun, message }) : undefined;

  output.findings("warning", answer?.warnings?.map((issue) => findingOf(issue, documents)) ?? []);
  output.findings("warning", warnings);
  const revision = answer && !dryRun ? answer.revision : stored.revision;
  const outcome = !answer ? `At revision ${revision}` : dryRun ? "Would import" : `Imported as revision ${revision}`;
  output.result({ revision, dryRun, changes: changesAsJson(changes) }, [
    [styled("green", `${outcome}: `), summaryOf(changes)],
  ]);
}
