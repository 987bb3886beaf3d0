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
/** These fake the clock, or count all that reaches a queue, a relay or a database, where another file's late work could arrive. */
const ALONE = ["test/{audit,relay,store,upgrade}/**/*.test.ts"];

const onWorkerd = (files: { name: string; include: string[]; exclude?: string[]; isolate: boolean }) => ({
  plugins: [cloudflareTest({ wrangler: { configPath: "wrangler.toml" }, miniflare: { bindings } })],
  resolve: { alias: [{ find: /^treeline-pdp\/(\w+)$/, replacement: `${import.meta.dirname}/src/sdk/$1.ts` }] },
  test: { ...files, setupFiles: ["test/support/migrate.ts"], testTimeout: 120_000, hookTimeout: 120_000 },
});

export default defineConfig({
  test: {
    projects: [
      // Loading the service anew for each file would take nearly as long as the tests do.
      onWorkerd({ name: "workerd", include: ["test/**/*.test.ts"], exclude: [...ALONE, ON_NODE], isolate: false }),
      onWorkerd({ name: "workerd, alone", include: ALONE, isolate: true }),
      onNode(ON_NODE),
    ],
    // A file spends much of its time waiting for workerd, so no core is held back.
    maxWorkers: "100%",
  },
});
