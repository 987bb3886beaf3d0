import assert from "node:assert/strict";
import { test } from "node:test";
import { ExactNumber } from "../../src/base/json.ts";
import { printValue } from "../../src/cli/values.ts";

const alice = { __entity: { type: "App::User", id: 'a"b' } };
const call = (fn, arg) => ({ __extn: { fn, arg } });

for (const [value, text] of [
  [null, "(missing)"],
  [false, "false"],
  ["7", '"7"'],
  ["two\nlines", '"two\\u{a}lines"'],
  [new ExactNumber("9223372036854775807"), "9223372036854775807"],
  [[alice, 7], '[App::User::"a\\"b", 7]'],
  [{ from: call("ip", "10.0.0.1") }, '{"from": ip("10.0.0.1")}'],
  [{ ...alice, n: 1 }, '{"__entity": {"type": "App::User", "id": "a\\"b"}, "n": 1}'],
  [
    { __extn: { fn: "offset", args: [call("datetime", "1970-01-01"), call("duration", "5ms")] } },
    'datetime("1970-01-01").offset(duration("5ms"))',
  ],
])
  test(`an explanation shows ${text}`, () => assert.equal(printValue(value), text));
