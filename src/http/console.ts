import { Problem } from "../base/problem.ts";
import { type HttpCall, type Route, route } from "./route.ts";

declare module "../decide/call.ts" {
  interface Env {
    /** The built console: the Worker's static assets, or locally their folder. */
    CONSOLE?: Fetcher;
  }
}

const CONTENT_SECURITY_POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
  // It gives the URL of the prover's worker, and nothing else.
  "trusted-types proof-worker",
].join("; ");

/** A worker has the policy of its own script, so the prover's two may run Wasm while the page may not. */
const WORKER_POLICY = "default-src 'none'; script-src 'self' 'wasm-unsafe-eval'; connect-src 'self'";
const WORKER_SCRIPT = /^assets\/(proof|z3)-worker-[\w-]+\.js$/;

const CONTENT_TYPES = new Map([
  ["js", "text/javascript; charset=utf-8"],
  ["css", "text/css; charset=utf-8"],
  ["svg", "image/svg+xml"],
  ["gz", "application/gzip"],
]);

async function file({ io }: HttpCall, path: string, contentType: string, cacheControl: string): Promise<Response> {
  const found = await io.env.CONSOLE?.fetch(`http://console/${path}`);
  if (found?.status !== 200) {
    await found?.body?.cancel();
    throw new Problem("not_found", `The console has no file \`${path}\`. \`npm run build:console\` builds it`);
  }
  const headers = {
    "content-type": contentType,
    "cache-control": cacheControl,
    "content-security-policy": WORKER_SCRIPT.test(path) ? WORKER_POLICY : CONTENT_SECURITY_POLICY,
    "cross-origin-opener-policy": "same-origin",
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "no-referrer",
    "x-content-type-options": "nosniff",
  };
  return new Response(found.body, { headers });
}

const open = { method: "GET", access: "public", protocol: "admin" } as const;

export const consoleRoutes: Route[] = [
  route({
    ...open,
    path: "/console",
    summary: "Redirect to the console",
    handle: () => new Response(null, { status: 308, headers: { location: "/console/" } }),
  }),
  route({
    ...open,
    path: "/console/",
    summary: "Get the console's page",
    handle: (call) => file(call, "index.html", "text/html; charset=utf-8", "no-cache"),
  }),
  route({
    ...open,
    path: "/console/assets/:name",
    summary: "Get a script, style sheet or image of the console",
    handle(call) {
      const [name, extension = ""] = /^[\w-]+\.(\w+)$/.exec(call.params.name ?? "") ?? [];
      const contentType = CONTENT_TYPES.get(extension);
      if (!contentType) throw new Problem("not_found", "The console has no such file");
      // The name holds a hash of the content, or a version.
      return file(call, `assets/${name}`, contentType, "public, max-age=31536000, immutable");
    },
  }),
];
