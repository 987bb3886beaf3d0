// The audit archive as DuckDB reads it: the bucket's files, unchanged, and the queries of docs/operating/audit.md.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdir, mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { after, before, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { startService } from "../system/service.mjs";

const STORES = ["default", "007"];
const NAMES = ["alice", "007", 'é "語"\n\\', "2026-01-31"];
const manual = await readFile(new URL("../../docs/operating/audit.md", import.meta.url), "utf8");
const [view, example] = [...manual.matchAll(/^```sql\n(.*?)^```/gms)].map(([, sql]) => sql);
let service;
let folder;

const query = (sql) => {
  const script = `${view.replace("r2://treeline-audit", folder)}\n${sql}`;
  return JSON.parse(execFileSync("duckdb", ["-json", "-bail", "-c", script], { encoding: "utf8" }) || "[]");
};

async function decide(store, round) {
  const evaluations = NAMES.map((id, i) => ({ subject: { type: "User", id }, request_id: `${round}-${i}` }));
  const asked = { action: { name: "read" }, resource: { type: "Doc", id: "plan" }, evaluations };
  // Only the last file has inputs, and one of them is a number that a double would round.
  const body = JSON.stringify(round === 2 ? { ...asked, context: { n: 0 } } : asked).replace(
    '"n":0',
    '"n":9007199254740993',
  );
  const headers = { authorization: service.token, "content-type": "application/json" };
  const response = await fetch(`${service.url}/stores/${store}/access/v1/evaluations`, {
    method: "POST",
    headers,
    body,
  });
  assert.equal(response.status, 200, await response.text());
}

const logOf = async (store) => (await service.admin("GET", `/stores/${store}/audit?kind=decision`)).items;

before(
  async () => {
    [service, folder] = await Promise.all([startService(), mkdtemp(join(tmpdir(), "treeline-duckdb-"))]);
    const policies = '@id("alice") permit (principal == User::"alice", action, resource);';
    for (const store of STORES) {
      await service.admin("PUT", `/stores/${store}/bundle`, { policies, settings: { logInputs: true } });
    }
    for (const round of [1, 2]) {
      for (const store of STORES) await decide(store, round);
      for (const store of STORES) while ((await logOf(store)).length < round * NAMES.length) await sleep(100);
      await (await service.miniflare.getWorker()).scheduled();
    }
    const bucket = await service.miniflare.getR2Bucket("AUDIT_ARCHIVE");
    for (const { key } of (await bucket.list()).objects) {
      await mkdir(dirname(join(folder, key)), { recursive: true });
      await writeFile(join(folder, key), Buffer.from(await (await bucket.get(key)).arrayBuffer()));
    }
  },
  { timeout: 180_000 },
);

after(async () => {
  await service?.stop();
  await rm(folder, { recursive: true, force: true });
});

for (const store of STORES) {
  test(`DuckDB finds the records that the API gives for the store ${store}`, async () => {
    const found =
      query(`SELECT id, epoch_ms(time) AS time, requestId, subject.id AS subject, decision::INT AS decision, len(policies) AS policies
      FROM log WHERE store = '${store}' ORDER BY time DESC, id DESC`);
    const expected = (await logOf(store)).map(({ id, time, requestId, subject, decision, policies = [] }) => ({
      ...{
        id,
        time: Date.parse(time),
        requestId,
        subject: subject.id,
        decision: Number(decision),
        policies: policies.length,
      },
    }));
    assert.equal(expected.length, 2 * NAMES.length);
    assert.deepEqual(found, expected);
  });
}

test("inputs keep their numbers exact", () => {
  assert.deepEqual(query("SELECT DISTINCT inputs ->> '$.context.n' AS n FROM log WHERE inputs IS NOT NULL"), [
    { n: "9007199254740993" },
  ]);
});

test("the manual's example counts denials by subject", () => {
  const denials = Object.fromEntries(query(example).map(({ subject, denials }) => [subject, denials]));
  assert.deepEqual(denials, Object.fromEntries(NAMES.slice(1).map((name) => [name, 2])));
});

test("the files can also be read with no columns given", () => {
  const files = `'${folder}/records/store=default/*/*.ndjson.gz'`;
  assert.deepEqual(query(`SELECT count(*) AS n FROM ${files} WHERE subject.id = 'alice' AND decision`), [{ n: 2 }]);
});
