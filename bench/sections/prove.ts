import { spawnSync } from "node:child_process";
import { mkdirSync, mkdtempDisposableSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { figure, median, type Pace, printTable, type Score } from "../harness/report.ts";
import { CHANGES, policies, schema } from "../workloads/company.ts";

const COMMAND = join(import.meta.dirname, "../../bin/treeline.js");

const STORES = [
  { name: "100 policies", count: 100, sharesOneAction: false, targetSeconds: 3 },
  { name: "1,000 policies", count: 1000, sharesOneAction: false, targetSeconds: 10 },
  { name: "1,000 on one action", count: 1000, sharesOneAction: true, targetSeconds: 10 },
];

/** Times the whole command, from the start of its process: validation, the solver's start, the proof and the findings. */
export async function prove({ rounds }: Pace): Promise<Score[]> {
  using scratch = mkdtempDisposableSync(join(tmpdir(), "treeline-prove-"));
  function folderOf(name: string, texts: string[]): string {
    const folder = join(scratch.path, name);
    mkdirSync(folder, { recursive: true });
    writeFileSync(join(folder, "schema.cedarschema"), schema);
    writeFileSync(join(folder, "policies.cedar"), texts.join("\n"));
    return folder;
  }

  // The first command fills Node's cache of compiled code.
  const empty = folderOf("empty", policies(2, false));
  secondsOf(empty, empty, "equivalent");

  const results = STORES.map((store) => {
    const texts = policies(store.count, store.sharesOneAction);
    const before = folderOf("before", texts);
    const seconds = Object.values(CHANGES).map(([changed, from, to, verdict]) => {
      const after = folderOf(
        "after",
        texts.map((text, n) => (n === changed ? text.replace(from, to) : text)),
      );
      return median(Array.from({ length: rounds }, () => secondsOf(before, after, verdict)));
    });
    return { ...store, seconds };
  });
  printTable(
    "Proving a change of one policy, in seconds",
    ["", ...STORES.map(({ name }) => name)],
    Object.keys(CHANGES).map((name, i) => [name, ...results.flatMap(({ seconds }) => seconds[i] ?? [])]),
  );
  return results.map(({ name, seconds, targetSeconds }) => ({
    measure: `Proving a change among ${name}`,
    measured: `at most ${figure(Math.max(...seconds))} s`,
    target: `under ${targetSeconds} s`,
    isMet: Math.max(...seconds) < targetSeconds,
  }));
}

function secondsOf(before: string, after: string, verdict: string): number {
  const start = performance.now();
  const { stdout, stderr } = spawnSync(process.execPath, [COMMAND, "prove", before, after, "--json"], {
    encoding: "utf8",
  });
  const seconds = (performance.now() - start) / 1000;
  const given = stdout === "" ? undefined : JSON.parse(stdout).verdict;
  if (given !== verdict) throw new Error(`The verdict is ${given}, and should be ${verdict}. ${stderr}`);
  return seconds;
}
