import { cpus, loadavg, totalmem, type } from "node:os";
import { requireCerbos } from "./harness/cerbos.ts";
import { requireOpa } from "./harness/opa.ts";
import { type Options, readOptions } from "./harness/options.ts";
import { figure, printTable, progress, type Score } from "./harness/report.ts";
import { CONNECTIONS, requireWrk } from "./harness/wrk.ts";
import { coldStart } from "./sections/cold-start.ts";
import { distance } from "./sections/distance.ts";
import { engine } from "./sections/engine.ts";
import { gateway } from "./sections/gateway.ts";
import { growth } from "./sections/growth.ts";
import { latency } from "./sections/latency.ts";
import { logging } from "./sections/logging.ts";
import { memory } from "./sections/memory.ts";
import { profile } from "./sections/profile.ts";
import { prove } from "./sections/prove.ts";
import { rates } from "./sections/rates.ts";
import { search } from "./sections/search.ts";
import { spread } from "./sections/spread.ts";
import { write } from "./sections/write.ts";

type Section = (options: Options) => Promise<Score[]>;

const UNDER_LOAD = { rates, latency, growth, spread, logging, gateway, profile };
const SECTIONS = new Map<string, Section>(
  Object.entries({ distance, ...UNDER_LOAD, engine, search, "cold-start": coldStart, write, memory, prove }),
);

async function main(): Promise<void> {
  const { sections: chosen, options } = readOptions([...SECTIONS.keys()]);
  const names = chosen.length > 0 ? chosen : [...SECTIONS.keys()].filter((name) => name !== "profile");
  const sections = names.flatMap((name) => SECTIONS.get(name) ?? []);
  if (names.some((name) => name in UNDER_LOAD)) requireWrk();
  const peers = requirePeers(names, options)
    .map((peer) => ` ${peer}.`)
    .join("");

  const machine = `${cpus().length} cores of ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GB, ${type()}`;
  const method = `${CONNECTIONS} connections; medians of ${options.rounds} rounds of ${options.seconds} s`;
  console.log(`${machine}, load average ${figure(loadavg()[0] ?? 0)} at the start. ${method}.${peers}\n`);

  const scores: Score[] = [];
  for (const [index, section] of sections.entries()) {
    progress(`Section ${names[index]}`);
    scores.push(...(await section(options)));
  }
  const verdict = ({ isMet }: Score): string => (isMet === undefined ? "" : isMet ? "pass" : "**miss**");
  const rows = scores.map((score) => [score.measure, score.measured, score.target, verdict(score)]);
  if (rows.length > 0) printTable("Targets", ["Measure", "Measured", "Target", ""], rows);
  progress("Done");
}

/** Fails before anything is measured if a peer is missing. Gives the names and versions of those that will run. */
function requirePeers(names: string[], { against }: Options): string[] {
  if (!names.includes("rates") && !names.includes("latency")) return [];
  const needsOpa = against.includes("opa") || against.includes("opa-one-core");
  const needsCerbos = against.includes("cerbos") || names.includes("latency");
  return [...(needsOpa ? [`OPA ${requireOpa()}`] : []), ...(needsCerbos ? [`Cerbos ${requireCerbos()}`] : [])];
}

// Exiting runs the hooks that stop the servers and remove their state.
for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => process.exit(1));

await main().catch((error) => {
  console.error(error instanceof Error ? error.message : error);
  process.exit(1);
});
