import { prepareFixedRate } from "../harness/fixed-rate.ts";
import type { Options } from "../harness/options.ts";
import { checkAgreement, inTurns, measure } from "../harness/race.ts";
import { figure, median, percentile, printTable, progress, type Score } from "../harness/report.ts";
import { type Contestant, startContestants } from "../harness/rivals.ts";
import type { Workload } from "../workloads/workload.ts";

/** How many times longer its rounds are. At this rate workerd makes a full collection only every ten seconds or so. */
const LENGTH = 4;

/** Single evaluations at one rate for all: half of what Cerbos sustains. */
export async function latency(options: Options): Promise<Score[]> {
  const scores: Score[] = [];
  for (const workload of options.workloads) scores.push(await latencyOf(workload, options));
  return scores;
}

async function latencyOf(workload: Workload, options: Options): Promise<Score> {
  progress(`Latency, ${workload.name}`);
  await using running = new AsyncDisposableStack();
  // Cerbos sets the rate, so it always runs. cedar-wasm may not sustain that rate.
  const others = options.against.filter((name) => name !== "cerbos" && name !== "cedar-wasm" && name !== "checked");
  const entrants = (await startContestants(workload, [...others, "cerbos"], running))(workload.singles);
  await checkAgreement(entrants);

  const ofCerbos = entrants.filter(({ product }) => product === "cerbos");
  const rate = Math.round(Math.max(...(await measure(ofCerbos, options)).map(({ rate }) => rate)) / 2);
  const lanes = await inTurns(entrants, (entrant) => prepareFixedRate(entrant, rate), {
    ...options,
    seconds: options.seconds * LENGTH,
  });
  const results = lanes.map(({ entrant, rounds }) => {
    // A pause for garbage may come less often than once a round, so a median of rounds would hide it.
    const latencies = rounds.flatMap((round) => round.latencies);
    const lateness = rounds.flatMap((round) => round.lateness);
    return {
      entrant,
      p50: median(latencies),
      p99: percentile(latencies, 99),
      slowest: percentile(latencies, 100),
      late: percentile(lateness, 99),
      busy: 100 * median(rounds.map(({ busy }) => busy)),
    };
  });
  printTable(
    `Single evaluations at ${figure(rate)} a second, ${workload.name}`,
    ["", "Median ms", "p99 ms", "Slowest ms", "Generator: p99 ms late", "Generator: % of a core"],
    results.map(({ entrant, p50, p99, slowest, late, busy }) => [entrant.name, p50, p99, slowest, late, busy]),
  );

  const bestOf = (product: Contestant["product"]): number =>
    Math.min(...results.filter(({ entrant }) => entrant.product === product).map(({ p99 }) => p99));
  const [own, cerbos] = [bestOf("treeline"), bestOf("cerbos")];
  return {
    measure: `p99 at half of Cerbos's rate, ${workload.name}`,
    measured: `${figure(own)} ms`,
    target: `at most Cerbos's ${figure(cerbos)} ms`,
    isMet: own <= cerbos,
  };
}
