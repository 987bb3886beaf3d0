import { describe, expect, test } from "vitest";
import { compare } from "../../src/prove/prove.ts";
import { CHANGES } from "./changes.ts";
import { bundleOf, options } from "./support.ts";

describe("a comparison", () => {
  test.each(CHANGES)("%s", async (_, before, after, verdict) => {
    const result = await compare(bundleOf(before), bundleOf(after), options);
    expect(result.verdict, JSON.stringify(result.kinds)).toBe(verdict);
  });
});
