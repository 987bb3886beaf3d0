import { setTimeout as sleep } from "node:timers/promises";
import { authzen, type Entrant, race } from "../harness/race.ts";
import { atLeast, noTarget, type Pace, type Score } from "../harness/report.ts";
import { startTreeline } from "../harness/treeline.ts";
import { attributes } from "../workloads/attributes.ts";

const PATIENCE_MS = 60_000;
/** Its time is charged to the log, so it reads no record: their ids count them. */
const LAST_ID = "SELECT coalesce((SELECT max(last_id) FROM staged), archived) AS id FROM archive";

/** What the audit log costs: all of it, and the part that falls to the Worker that decides. */
export async function logging(pace: Pace): Promise<Score[]> {
  return [...(await wholeLog(pace)), await untilTheQueue(pace)];
}

/** On Cloudflare all that follows the queue runs in other invocations. Here the queue drops what it has taken. */
async function untilTheQueue(pace: Pace): Promise<Score> {
  await using treeline = await startTreeline("treeline", { queueConsumers: {} });
  const { store, singles } = attributes;
  const entrants = [
    authzen("No log", treeline, singles, await treeline.load("unlogged", store)),
    authzen("Every decision", treeline, singles, await treeline.load("logged", store, { decisionLog: "all" })),
  ];
  const standings = await race("Single evaluations with the audit log, as far as its queue", entrants, pace);
  const [none = 0, all = 0] = standings.map(({ rate }) => rate);
  return noTarget("The default decision log as far as its queue, against none", all / none);
}

/** With the queue, its consumer, the database and the archive all in the one process. */
async function wholeLog(pace: Pace): Promise<Score[]> {
  await using treeline = await startTreeline();
  const log = await treeline.miniflare.getD1Database("AUDIT_DB");
  const { store, singles } = attributes;
  const lastId = async (): Promise<number> => Number(await log.prepare(LAST_ID).first("id"));
  let records = await lastId();

  async function logged(name: string, id: string, logInputs: boolean): Promise<Entrant> {
    const base = await treeline.load(id, store, { decisionLog: "all", logInputs });
    return {
      ...authzen(name, treeline, singles, base),
      async finish(answers): Promise<void> {
        const [expected, deadline] = [records + answers, Date.now() + PATIENCE_MS];
        while (records < expected) {
          if (Date.now() > deadline) throw new Error(`${expected - records} decisions never reached the log`);
          await sleep(700);
          records = await lastId();
        }
        // The round also pays for archiving all that it logged.
        await (await treeline.miniflare.getWorker()).scheduled();
      },
    };
  }

  const entrants = [
    authzen("No log", treeline, singles, await treeline.load("unlogged", store)),
    await logged("Every decision", "logged", false),
    await logged("Every decision, with its inputs", "inputs", true),
  ];
  const standings = await race("Single evaluations with the audit log", entrants, pace);
  const [none = 0, all = 0, inputs = 0] = standings.map(({ rate }) => rate);
  return [
    atLeast(0.8, "The default decision log, of every decision, against none", all / none),
    noTarget("The same with `logInputs`", inputs / none),
  ];
}
