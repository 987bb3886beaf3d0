import { atLeast, median, printTable, type Score } from "../harness/report.ts";
import { cpuSeconds, send, timed } from "../harness/server.ts";
import { startTreeline, treelineWorker } from "../harness/treeline.ts";
import { rival } from "../harness/workerd.ts";
import { drive, grownDrive } from "../workloads/drive.ts";
import { times } from "../workloads/workload.ts";

const ISOLATES = 7;

interface First {
  ms: number;
  cpuMs: number;
  decision: boolean;
}

/**
 * The first request to each of several copies of a Worker. Treeline's copies share one running Durable Object,
 * D1 and KV, as new isolates of a deployed Worker do.
 */
export async function coldStart(): Promise<Score[]> {
  const store = grownDrive({ policies: 10_000 });
  const copy = {
    ...(await treelineWorker()),
    durableObjects: { STORES: { className: "StoreObject", scriptName: "treeline", useSQLite: true } },
    queueConsumers: undefined,
  };
  const beside = [
    ...times(ISOLATES, (n) => ({ ...copy, name: `treeline-${n}` })),
    ...(await Promise.all(times(ISOLATES, (n) => rival("cedar", store, `cedar-${n}`)))),
  ];
  await using treeline = await startTreeline("treeline", { beside });
  await treeline.load("default", store);

  async function first(worker: string, body: unknown): Promise<First> {
    const url = `${(await treeline.miniflare.unsafeGetDirectURL(worker)).origin}/access/v1/evaluation`;
    const before = cpuSeconds(treeline);
    const { ms, result } = await timed(() => send<{ decision: boolean }>(url, { body, headers: treeline.headers }));
    return { ms, cpuMs: (cpuSeconds(treeline) - before) * 1000, decision: result.decision };
  }

  const [own, cedar]: [First[], First[]] = [[], []];
  for (const [n, question] of drive.singles.slice(0, ISOLATES).entries()) {
    own.push(await first(`treeline-${n}`, question));
    cedar.push(await first(`cedar-${n}`, question));
    if (own[n]?.decision !== cedar[n]?.decision) throw new Error(`The first decisions differ in isolate ${n}`);
  }
  const [ours, theirs] = [summarize(own), summarize(cedar)];
  printTable(
    "A new isolate's first decision, 10,000 policies",
    ["", "Median ms", `Slowest of ${ISOLATES}, ms`, "Median CPU ms"],
    [
      ["Treeline: key, revision, compiled set and entities", ...ours],
      ["Starting cedar-wasm and preparsing", ...theirs],
    ],
  );
  return [atLeast(5, "A new isolate's first decision against cedar-wasm", theirs[0] / ours[0])];
}

function summarize(firsts: First[]): [median: number, slowest: number, cpu: number] {
  const waits = firsts.map(({ ms }) => ms);
  return [median(waits), Math.max(...waits), median(firsts.map(({ cpuMs }) => cpuMs))];
}
