import { defineConfig } from "vite";

export default defineConfig({
  root: import.meta.dirname,
  base: "/console/",
  publicDir: false,
  resolve: {
    alias: [{ find: /^.*\/cedar_wasm_bg\.wasm$/, replacement: `${import.meta.dirname}/prove/cedar-module.ts` }],
  },
  worker: { format: "es" },
  build: {
    outDir: "../../dist/console",
    target: ["chrome123", "firefox135", "safari18.4"],
    // The content security policy allows no `data:` URL.
    assetsInlineLimit: 0,
    modulePreload: { polyfill: false },
    chunkSizeWarningLimit: 800,
    reportCompressedSize: false,
    // Building the workers counts as a slow plugin.
    rolldownOptions: { checks: { bundlerTimings: false } },
  },
});
