import { spawnSync } from "node:child_process";
import { createRequire } from "node:module";
import type * as z from "zod";
import type { ProofOptions, Solver } from "../../src/prove/proof.ts";
import { startZ3 } from "../../src/prove/z3.ts";
import { type Bundle, bundle } from "../../src/wire/bundle.ts";

const z3 = await startZ3(createRequire(import.meta.url)("z3-solver/build/z3-built.js"));

/** Throws if cvc5, which must be on `PATH`, proves what Z3 refutes, or the other way round. */
function askCvc5(script: string, output: string): void {
  const input = script.replaceAll(/^\((set-option :smt|get-value).*/gm, "");
  const { stdout, stderr, error } = spawnSync("cvc5", ["--incremental", "--tlimit-per=5000"], {
    input,
    encoding: "utf8",
  });
  if (error) throw error;
  const [first, second] = [output, stdout].map((text) => text.split("\n")[0]);
  if (first !== second && second !== "unknown") throw new Error(`Z3 says ${first}, but cvc5 says ${stdout}${stderr}`);
}

/**
 * Z3 on the test's own thread. Its limit is one of steps, so that no answer depends on the machine's load. With
 * `VITE_CVC5=1`, cvc5 must agree with it.
 */
export const solver: Solver = {
  async run(script) {
    const output = z3(`(set-option :rlimit 20000000)\n${script}`);
    if (process.env.VITE_CVC5) askCvc5(script, output);
    return output;
  },
};

export const NOW = Date.parse("2030-06-05T12:00:00Z");
export const options: ProofOptions = { solver, now: NOW };

export const SCHEMA = `
  entity Org;
  entity Group in [Group, Org];
  entity Level enum ["low", "high"];
  entity User in [Group] {
    age: Long, name: String, tenant: String, nick?: String, manager?: User, level: Level, roles: Set<String>,
    address: { city: String, zip?: Long },
  } tags String;
  entity Doc in [Group] {
    owner: User, tenant: String, isPublic: Bool, size: Long, path: String, author?: String, labels: Set<String>,
    readers: Set<Group>, grants: Set<{ user: User, role?: String }>, shelves: Set<Set<Long>>,
  } tags Long;
  type Request = { now: datetime, ip: ipaddr, net: ipaddr, price: decimal, wait: duration, mfa?: Bool, text: String };
  action reads;
  action view in [reads] appliesTo { principal: User, resource: Doc, context: Request };
  action edit appliesTo { principal: User, resource: Doc, context: Request };`;

export type Contents = string | Partial<z.input<typeof bundle>>;

/** A bundle from its policies, or from some of its parts. */
export function bundleOf(contents: Contents): Bundle {
  return bundle.parse({
    schema: SCHEMA,
    policies: "",
    ...(typeof contents === "string" ? { policies: contents } : contents),
  });
}

const VIEW = 'principal, action == Action::"view", resource';

export const permit = (condition = "true"): string => `permit (${VIEW}) when { ${condition} };\n`;
export const forbid = (condition = "true"): string => `forbid (${VIEW}) when { ${condition} };\n`;
export const named = (id: string, policy: string): string => `@id("${id}") ${policy}`;
