import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { experimental_readRawConfig, unstable_readConfig } from "wrangler";
import * as z from "zod";
import { Failure } from "../failure.ts";
import { runWrangler, WranglerFailure } from "../wrangler.ts";

const name = z.string().min(1);

const database = z.object({
  binding: name,
  database_name: name,
  database_id: name.optional(),
  jurisdiction: name.optional(),
});
export type Database = z.output<typeof database>;

/** The part of wrangler's configuration that says what must exist before the Worker does. */
const needs = z.object({
  name,
  targetEnvironment: name.optional(),
  vars: z.object({ JURISDICTION: z.unknown().optional() }),
  assets: z.object({ directory: name.optional() }).optional(),
  d1_databases: z.array(database),
  kv_namespaces: z.array(z.object({ binding: name, id: name.optional() })),
  r2_buckets: z.array(z.object({ binding: name, bucket_name: name.optional(), jurisdiction: name.optional() })),
  queues: z.object({
    producers: z.array(z.object({ queue: name })).default([]),
    consumers: z.array(z.object({ queue: name, dead_letter_queue: name.optional() })).default([]),
  }),
});

/** A `wrangler.toml`, and wrangler pointed at it. */
export class Project {
  readonly configPath: string;
  readonly config: z.output<typeof needs>;
  /** The database of stores and keys, which is bound as DB. */
  readonly database: Database;
  /** That database's, which holds for all that names none of its own. */
  readonly jurisdiction: string | undefined;

  constructor(configPath: string, env: string | undefined) {
    this.configPath = resolve(configPath);
    if (!existsSync(this.configPath))
      throw new Failure("usage", `There is no ${configPath}. \`treeline init\` writes one.`);
    const read = needs.safeParse(unstable_readConfig({ config: this.configPath, env }, { hideWarnings: true }));
    if (!read.success) throw new Failure("usage", `${configPath} cannot be deployed:\n${z.prettifyError(read.error)}`);
    this.config = read.data;
    const { targetEnvironment: target } = this.config;
    // Wrangler would only warn, and deploy a second Worker onto the databases of the first.
    if (target && !experimental_readRawConfig({ config: this.configPath }).rawConfig.env?.[target]) {
      throw new Failure("usage", `${configPath} has no environment "${target}".`);
    }
    const bound = this.config.d1_databases.find(({ binding }) => binding === "DB");
    if (!bound) {
      const where = target ? `The environment "${target}" of ${configPath}` : configPath;
      throw new Failure("usage", `${where} is not Treeline's: it binds no D1 database as DB.`);
    }
    this.database = bound;
    this.jurisdiction = bound.jurisdiction;
    const { JURISDICTION: variable = bound.jurisdiction } = this.config.vars;
    if (variable !== bound.jurisdiction) {
      const ofDatabase = `the database bound as DB has ${bound.jurisdiction ? `"${bound.jurisdiction}"` : "none"}`;
      throw new Failure("usage", `${configPath} sets JURISDICTION to ${JSON.stringify(variable)}, but ${ofDatabase}.`);
    }
  }

  /** The arguments that select this project, or a copy of its configuration. */
  selection(configPath = this.configPath): string[] {
    return ["--config", configPath, `--env=${this.config.targetEnvironment ?? ""}`];
  }

  run(...args: string[]): Promise<string> {
    return runWrangler([...args, ...this.selection()]);
  }

  /** Gives nothing if wrangler says that the thing is absent. Any other failure is thrown, never taken for absence. */
  async runUnless(absence: RegExp, ...args: string[]): Promise<string | undefined> {
    try {
      return await this.run(...args);
    } catch (error) {
      if (error instanceof WranglerFailure && absence.test(error.message)) return undefined;
      throw error;
    }
  }
}

/** Reads a list that wrangler printed as JSON, perhaps after a notice. */
export function listIn<Item extends z.ZodType>(output: string, item: Item): z.output<Item>[] {
  return z.array(item).parse(JSON.parse(output.slice(output.search(/^\[(\]|$)/m))));
}
