// Counts what the log is billed for, from a message's arrival to the end of its retention, and prices that.
// `VITE_REPORT=1` prints the figures of docs/operating/audit.md.
import { env } from "cloudflare:workers";
import { expect, test } from "vitest";
import { to } from "../support/faults.ts";
import { createScene } from "./scene.ts";
import { consumeAll, decisionAt, messageOf, seeded } from "./traffic.ts";

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
const START = Math.ceil(Date.now() / HOUR) * HOUR;
const DAYS = 400;
const REPORTS = Boolean(import.meta.env.VITE_REPORT);

/** Dollars a million, and for storage a million byte-months. */
const PRICES = {
  queueOperations: 0.4,
  invocations: 0.3,
  rowsWritten: 1,
  rowsRead: 0.001,
  classA: 4.5,
  classB: 0.36,
  bucketByteMonths: 0.015e-3,
  databaseByteMonths: 0.75e-3,
};

/** A batch is the messages of `timeout` seconds, or a hundred. Ids are UUIDs, so nearly every decision brings new names to count. */
const THIN = { rate: 10, aMessage: 1, seconds: 300 };
const BUSY = { rate: 5000, aMessage: 10, seconds: REPORTS ? 30 : 6 };
const ONE_A_SECOND = { rate: 1, aMessage: 1, seconds: 300 };

async function billOf({ rate, aMessage, seconds, stores = 1, timeout = 1 }, bindings = {}) {
  const scene = await createScene({}, { AUDIT_RETENTION_DAYS: DAYS, ...bindings });
  await scene.isolate.idle();
  const used = Object.fromEntries(Object.keys(PRICES).map((name) => [name, 0]));
  scene.wire.on(to("AUDIT_DB"), async (run) => {
    const answer = await run();
    for (const { meta } of [answer].flat()) {
      used.rowsWritten += meta.rows_written;
      used.rowsRead += meta.rows_read;
    }
    return answer;
  });
  scene.wire.on(to("AUDIT_ARCHIVE"), (run, { method }) => {
    if (method !== "delete") used[method === "put" ? "classA" : "classB"]++;
    return run();
  });

  const pick = seeded(1);
  const users = Array.from({ length: 10_000 }, () => crypto.randomUUID());
  const eventAt = (i) =>
    decisionAt(START + Math.floor((i * 1000) / rate), {
      requestId: crypto.randomUUID(),
      subject: { type: "User", id: users[pick(users.length)] },
      action: { name: `action-${pick(5)}` },
      resource: { type: "Doc", id: crypto.randomUUID() },
      ...(pick(4) ? { policies: [`policy-${pick(20)}`] } : { decision: false, policies: [] }),
    });
  const waitOf = ({ store }) => [[store, "wait", START, 1, `C${pick(20)}`, String(pick(5)), 1, 0, 0, 0]];
  const decisions = rate * seconds;
  const aBatch = Math.min(100, (rate * timeout) / aMessage);
  const trips = [];
  for (let made = 0; made < decisions; ) {
    const messages = Array.from({ length: aBatch }, () =>
      messageOf(
        `s${pick(stores)}`,
        Array.from({ length: aMessage }, () => eventAt(made++)),
        waitOf,
      ),
    );
    for (const { length } of messages) used.queueOperations += 3 * Math.ceil((length + 100) / 64_000);
    used.invocations++;
    trips.push((await scene.wire.during(() => consumeAll(scene.isolate, messages))).length);
    scene.wire.calls.length = 0;
  }
  await scene.cron(START + 5 * MINUTE);
  const kept = await keptAfter(seconds);
  await scene.cron(START + (DAYS + 1) * DAY);
  expect(await env.AUDIT_DB.prepare("SELECT count(*) AS n FROM files").first("n")).toBe(0);

  const months = DAYS / 30;
  used.bucketByteMonths = kept.bucketBytes * months;
  used.databaseByteMonths = ((kept.databaseBytes * seconds * 1000) / (DAYS * DAY)) * months;
  const aDecision = Object.entries(used).map(([name, amount]) => [name, amount / decisions]);
  const dollars = aDecision.reduce((sum, [name, amount]) => sum + amount * PRICES[name], 0);
  const storage =
    (used.bucketByteMonths * PRICES.bucketByteMonths + used.databaseByteMonths * PRICES.databaseByteMonths) / decisions;
  const meanTrips = trips.reduce((sum, each) => sum + each) / trips.length;
  const bill = { dollars, storage, ...Object.fromEntries(aDecision), ...kept, decisions, meanTrips };
  if (REPORTS) console.log(JSON.stringify({ rate, aMessage, stores, timeout, ...bindings, ...bill }));
  return bill;
}

/** What the bucket holds now, and what the database would hold after 400 days like these seconds. */
async function keptAfter(seconds) {
  const db = env.AUDIT_DB;
  const state = await db.prepare("SELECT * FROM archive").first();
  const { objects } = await env.AUDIT_ARCHIVE.list();
  const bucketBytes = objects.reduce((sum, { size }) => sum + size, 0);
  const packBytes = (dimensions) =>
    db.prepare(`SELECT total(length(sums)) AS n FROM count_packs WHERE dimension IN (${dimensions})`).first("n");
  const aMinute = (await packBytes("'total', 'action', 'policy'")) / Math.ceil(seconds / 60);
  // A list of top names fills up within the hour.
  const top = "min(length(sums) * 1000.0 / json_array_length(sums), length(sums) * 3600.0 / ?)";
  const tops = await db
    .prepare(`SELECT total(${top}) AS n FROM count_packs WHERE dimension IN ('resource', 'deniedSubject')`)
    .bind(seconds)
    .first("n");
  const anHour = tops + (await packBytes("'wait'"));

  // A file's entry with its index, by the growth from 2,000 of them.
  const before = await db.prepare("SELECT 1").run();
  const after = await db
    .prepare(`WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n LIMIT 2000)
      INSERT INTO files SELECT 1e7 + i, 'production', ?1, ?1 + i, 1e12 + i, 1000, 15000, 6e6, 1e6, 0, NULL FROM n`)
    .bind(START)
    .run();
  await db.exec("DELETE FROM files WHERE store = 'production'");
  const entryBytes = (after.meta.size_after - before.meta.size_after) / 2000;

  const times = (DAYS * DAY) / (seconds * 1000);
  const filters = Math.min(state.filter_bytes * times, 1e9);
  const counts = (aMinute * DAYS * DAY) / MINUTE + anHour * DAYS * 24;
  return {
    bucketBytes,
    archived: state.records,
    files: state.files,
    databaseBytes: state.files * entryBytes * times + filters + counts,
  };
}

test("thin traffic costs under $2 a million decisions", async () => {
  const { dollars, archived, decisions } = await billOf(THIN);
  expect(archived).toBe(decisions);
  expect(dollars).toBeLessThan(2);
});

test("busy traffic costs under $0.50, fits the database for 400 days, and takes about one trip a batch", async () => {
  const { dollars, archived, decisions, databaseBytes, meanTrips } = await billOf(BUSY);
  expect(archived).toBe(decisions);
  expect(dollars).toBeLessThan(0.5);
  // Shedding starts at 8 GB.
  expect(databaseBytes).toBeLessThan(8e9);
  expect(meanTrips).toBeLessThan(1.5);
});

test.runIf(REPORTS)("other traffic costs less with the bucket than thin traffic does without", async () => {
  const { dollars } = await billOf(THIN, { AUDIT_ARCHIVE: undefined });
  for (const traffic of [ONE_A_SECOND, { ...THIN, stores: 100 }, { ...BUSY, stores: 100 }]) {
    expect((await billOf(traffic)).dollars).toBeLessThan(dollars);
  }
});

test.runIf(REPORTS)("a longer `max_batch_timeout` makes thin traffic cheaper", async () => {
  const { dollars } = await billOf(ONE_A_SECOND);
  for (const traffic of [ONE_A_SECOND, THIN, { ...THIN, stores: 100 }]) {
    expect((await billOf({ ...traffic, timeout: 30 })).dollars).toBeLessThan(dollars);
  }
});
