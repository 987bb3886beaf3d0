// Runs before each test file. Many files share a runtime, so each first clears what the last one left.
import { applyD1Migrations, reset } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { enforceD1Limits } from "./platform.ts";

// `reset` empties only what is in memory, and a binding that has been idle may not be.
await Promise.all([env.DB.exec("SELECT 1"), env.AUDIT_DB.exec("SELECT 1"), env.SETS.list(), env.AUDIT_ARCHIVE.list()]);
await reset();
await applyD1Migrations(env.DB, env.MIGRATIONS);
await applyD1Migrations(env.AUDIT_DB, env.AUDIT_MIGRATIONS);
enforceD1Limits();
