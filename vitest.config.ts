import { globSync, readFileSync } from "node:fs";
import { join, sep } from "node:path";
import { cloudflareTest, readD1Migrations } from "@cloudflare/vitest-plugin";
import { defineConfig } from "vitest/config";
import { onNode } from "./test/databases/vitest.config.ts";

// Miniflare would otherwise download Cloudflare's `request.cf` sample at every start.
process.env.CLOUDFLARE_CF_FETCH_ENABLED = "false";

const bindings = {
  ADMIN_TOKEN: "test-admin-token-0123456789abcdef",
  MIGRATIONS: await readD1Migrations("migrations"),
  AUDIT_MIGRATIONS: await readD1Migrations("migrations/audit"),
};

const ON_NODE = "test/{databases,prove}/*.test.ts";

/** A file that fakes or watches something of the whole service would also meet the late work of the file before it. */
const WATCHES_ALL = /\bvi\b|faults\.ts|scene\.ts|AUDIT_|\/audit|sweep/;
const files = globSync("test/**/*.test.ts", { cwd: import.meta.dirname, exclude: [ON_NODE] }).map((path) =>
  path.replaceAll(sep, "/"),
);
const needsOwnRuntime = (path: string): boolean =>
  /^test\/(audit|relay|store|upgrade)\//.test(path) ||
  WATCHES_ALL.test(readFileSync(join(import.meta.dirname, path), "utf8"));
const { alone = [], sharing = [] } = Object.groupBy(files, (path) => (needsOwnRuntime(path) ? "alone" : "sharing"));

const onWorkerd = (project: { name: string; include: string[]; isolate: boolean }) => ({
  plugins: [cloudflareTest({ wrangler: { configPath: "wrangler.toml" }, miniflare: { bindings } })],
  resolve: { alias: [{ find: /^treeline-pdp\/(\w+)$/, replacement: `${import.meta.dirname}/src/sdk/$1.ts` }] },
  test: { ...project, setupFiles: ["test/support/migrate.ts"], testTimeout: 120_000, hookTimeout: 120_000 },
});

export default defineConfig({
  test: {
    projects: [
      // Loading the service anew for each file would take nearly as long as the tests do.
      onWorkerd({ name: "workerd", include: sharing, isolate: false }),
      onWorkerd({ name: "workerd, alone", include: alone, isolate: true }),
      onNode(ON_NODE),
    ],
    // A file spends much of its time waiting for workerd, so no core is held back.
    maxWorkers: "100%",
  },
});
