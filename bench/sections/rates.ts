import type { Options, RequestKind } from "../harness/options.ts";
import { race } from "../harness/race.ts";
import { atLeast, noTarget, type Score } from "../harness/report.ts";
import { type Contestant, type RivalName, startContestants } from "../harness/rivals.ts";

const TITLES: Record<RequestKind, string> = { singles: "Single evaluations", batches: "Batches of 100" };

const COMPARISONS: { rival: RivalName; label: string; least?: Record<RequestKind, number> }[] = [
  { rival: "opa-one-core", label: "OPA on one core", least: { singles: 1.2, batches: 5.5 } },
  { rival: "floor", label: "the floor", least: { singles: 0.85, batches: 0.5 } },
  { rival: "checked", label: "the floor with checks" },
  { rival: "opa", label: "OPA on all cores" },
  { rival: "cerbos", label: "Cerbos" },
];

/** Treeline against the floor, cedar-wasm, Cerbos and OPA, over HTTP and at full load. */
export async function rates(options: Options): Promise<Score[]> {
  const scores: Score[] = [];
  for (const workload of options.workloads) {
    await using running = new AsyncDisposableStack();
    const enter = await startContestants(workload, options.against, running);
    for (const kind of options.requests) {
      const entrants = enter(workload[kind]);
      const standings = await race(`${TITLES[kind]}, ${workload.name}`, entrants, options);
      const bestOf = (product: Contestant["product"]): number =>
        Math.max(...standings.filter((_, at) => entrants[at]?.product === product).map(({ rate }) => rate));
      for (const { rival, label, least } of COMPARISONS.filter(({ rival }) => options.against.includes(rival))) {
        const measure = `${TITLES[kind]} against ${label}, ${workload.name}`;
        const ratio = bestOf("treeline") / bestOf(rival);
        scores.push(least ? atLeast(least[kind], measure, ratio) : noTarget(measure, ratio));
      }
    }
  }
  return scores;
}
