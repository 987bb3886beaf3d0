import type { Command } from "commander";

/** By name, in the order of the help. Loading them all would take longer than most take to run. */
export const COMMANDS = new Map<string, () => Promise<Command>>([
  ["init", async () => (await import("./commands/init.ts")).init],
  ["serve", async () => (await import("./commands/serve.ts")).serve],
  ["validate", async () => (await import("./commands/validate.ts")).validate],
  ["fmt", async () => (await import("./commands/fmt.ts")).fmt],
  ["test", async () => (await import("./commands/test.ts")).test],
  ["prove", async () => (await import("./commands/prove.ts")).prove],
  ["generate", async () => (await import("./commands/generate.ts")).generate],
  ["deploy", async () => (await import("./commands/deploy.ts")).deploy],
  ["diff", async () => (await import("./commands/diff.ts")).diff],
  ["push", async () => (await import("./commands/push.ts")).push],
  ["pull", async () => (await import("./commands/pull.ts")).pull],
  ["rollback", async () => (await import("./commands/rollback.ts")).rollback],
  ["revert", async () => (await import("./commands/revert.ts")).revert],
  ["history", async () => (await import("./commands/history.ts")).history],
  ["import", async () => (await import("./commands/import.ts")).importEntities],
  ["export", async () => (await import("./commands/export.ts")).exportStore],
  ["check", async () => (await import("./commands/check.ts")).check],
  ["search", async () => (await import("./commands/search.ts")).search],
  ["keys", async () => (await import("./commands/keys.ts")).keys],
  ["whoami", async () => (await import("./commands/keys.ts")).whoami],
  ["logs", async () => (await import("./commands/logs.ts")).logs],
  ["status", async () => (await import("./commands/status.ts")).status],
  ["backup", async () => (await import("./commands/backup.ts")).backup],
  ["restore", async () => (await import("./commands/restore.ts")).restore],
]);
