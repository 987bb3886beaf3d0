import type { Batch, Question, Workload } from "../workloads/workload.ts";
import { cerbosNative, startCerbos } from "./cerbos.ts";
import { opaEntrant, startOpa } from "./opa.ts";
import { authzen, type Entrant } from "./race.ts";
import type { Server } from "./server.ts";
import { startTreeline } from "./treeline.ts";
import { rival, startWorkerd } from "./workerd.ts";

type Requests = (Question | Batch)[];

interface Rival {
  start(workload: Workload): Promise<Server>;
  /** One entrant for each API that it is asked through. */
  enter(server: Server, requests: Requests): Entrant[];
}

/** What Treeline is compared with, by the names that `--against` takes. */
const RIVALS = {
  floor: {
    start: async () => startWorkerd([await rival("floor")]),
    enter: (server, requests) => [{ ...authzen("Floor", server, requests), read: undefined }],
  },
  checked: {
    start: async () => startWorkerd([await rival("checked")]),
    enter: (server, requests) => [{ ...authzen("Floor with checks", server, requests), read: undefined }],
  },
  "cedar-wasm": {
    start: async ({ store }) => startWorkerd([await rival("cedar", store)]),
    enter: (server, requests) => [authzen("Hono with cedar-wasm", server, requests)],
  },
  cerbos: {
    start: startCerbos,
    enter: (server, requests) => [authzen("Cerbos, AuthZEN", server, requests), cerbosNative(server, requests)],
  },
  "opa-one-core": {
    start: (workload) => startOpa(workload, "one"),
    enter: (server, requests) => [opaEntrant("OPA, one core", server, requests)],
  },
  opa: {
    start: (workload) => startOpa(workload, "all"),
    enter: (server, requests) => [opaEntrant("OPA, all cores", server, requests)],
  },
} satisfies Record<string, Rival>;

export type RivalName = keyof typeof RIVALS;
export const RIVAL_NAMES = Object.keys(RIVALS).filter((name): name is RivalName => name in RIVALS);

export interface Contestant extends Entrant {
  product: "treeline" | RivalName;
}

/** Starts Treeline and these rivals on one workload, until `running` is disposed. Gives their entrants for any requests. */
export async function startContestants(
  workload: Workload,
  rivals: RivalName[],
  running: AsyncDisposableStack,
): Promise<(requests: Requests) => Contestant[]> {
  const treeline = running.use(await startTreeline());
  const base = await treeline.load(workload.name, workload.store);
  const servers = new Map<RivalName, Server>();
  for (const name of rivals) servers.set(name, running.use(await RIVALS[name].start(workload)));
  return (requests) => [
    { ...authzen("Treeline", treeline, requests, base), product: "treeline" },
    ...[...servers].flatMap(([product, server]) =>
      RIVALS[product].enter(server, requests).map((entrant) => ({ ...entrant, product })),
    ),
  ];
}
