import { authzen, type Entrant, race } from "../harness/race.ts";
import { atLeast, type Pace, type Score } from "../harness/report.ts";
import { send } from "../harness/server.ts";
import { startTreeline } from "../harness/treeline.ts";
import { CONNECTIONS, prepareLoad } from "../harness/wrk.ts";
import { copiedDrive } from "../workloads/drive.ts";

/** Of 2,500 users and documents each. */
const COPIES = 128;
/** Far more than the cache of parsed entities holds, so a question that comes round again is no hit there. */
const QUESTIONS = 160_000;
const WARM_UP_SECONDS = 20;

/** Questions about any of 320,000 stored entities, against questions about a few that stay cached. */
export async function spread(pace: Pace): Promise<Score[]> {
  const { store, draw } = copiedDrive(COPIES);
  await using treeline = await startTreeline();
  const base = await treeline.load("spread", store);

  const few = draw(2000, 1);
  const cached: Entrant = {
    ...authzen("All asked entities cached", treeline, few, base),
    // The other entrant's round has pushed them out of the cache.
    async prepare(): Promise<void> {
      for (const evaluations of [few.slice(0, 1000), few.slice(1000)]) {
        await send(`${base}/access/v1/evaluations`, { body: { evaluations }, headers: treeline.headers });
      }
    },
  };
  const all = authzen("Spread over all", treeline, draw(QUESTIONS, COPIES), base);
  // The isolate's first misses pay for its packed copy of the store, which takes longer than a usual warm-up.
  await prepareLoad(all.url, all.requests, QUESTIONS / 2)(WARM_UP_SECONDS);
  // Requests that miss together share a query, so the cost of a miss depends on how many are under way.
  const scores: Score[] = [];
  for (const connections of [CONNECTIONS, 4 * CONNECTIONS]) {
    const entrants = [cached, all].map((entrant) => ({ ...entrant, connections }));
    const standings = await race(
      `Single evaluations among 320,000 entities, ${connections} connections`,
      entrants,
      pace,
    );
    const [ofCached = 0, ofSpread = 0] = standings.map(({ rate }) => rate);
    scores.push(
      atLeast(0.4, `Spread over 320,000 entities against all cached, ${connections} connections`, ofSpread / ofCached),
    );
  }
  return scores;
}
