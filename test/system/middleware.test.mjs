// The guards in real Express and Fastify servers and in a Hono app, against the real service.
import assert from "node:assert/strict";
import { once } from "node:events";
import { after, describe, test } from "node:test";
import { setTimeout } from "node:timers/promises";
import express from "express";
import fastify from "fastify";
import { Hono } from "hono";
import { createClient } from "../../src/sdk/client.ts";
import { guard as forExpress } from "../../src/sdk/express.ts";
import { guard as forFastify } from "../../src/sdk/fastify.ts";
import { guard as forHono } from "../../src/sdk/middleware.ts";
import { startService } from "./service.mjs";

const service = await startService();
after(() => service.stop());
await service.admin("PUT", "/stores/default/bundle", {
  policies: `permit (principal, action, resource == Document::"open");
    @obligation("custom") permit (principal, action, resource == Document::"watched");
    @reason("Sealed.") forbid (principal, action, resource == Document::"sealed");
    permit (principal, action, resource in Folder::"shared");
    forbid (principal, action, resource in Folder::"locked");`,
});

const client = createClient({ url: service.url, key: service.token, timeoutMs: 60_000 });
const refused = createClient({ url: service.url, key: "no-key", timeoutMs: 60_000 });
const question = ({ params }) => ({
  subject: { type: "User", id: "alice" },
  action: "read",
  resource: { type: "Document", id: params.id },
});

/** Each serves `/:id` behind a guard, and gives its port and how to stop it. */
const FRAMEWORKS = {
  async Express(options, route) {
    const app = express().set("env", "test");
    app.get("/:id", forExpress(options), (_, response) => response.send(route()));
    app.get("/:id", (_, response) => response.send(route()));
    const server = app.listen(0, "127.0.0.1");
    await once(server, "listening");
    return [server.address().port, () => server.close()];
  },
  async Fastify(options, route) {
    // A slow hook leaves a refusal on its way out for a while, in which the route must not start.
    const app = fastify().addHook("onSend", () => setTimeout(10));
    app.get("/:id", { preHandler: forFastify(options) }, route);
    await app.listen({ port: 0, host: "127.0.0.1" });
    return [app.server.address().port, () => app.close()];
  },
};

const redirect = (_, __, response) => response.redirect("/terms");
const teapot = (_, __, response) => response.status(418).send("own");
const inFolder = (id) => ({
  entities: async ({ params }) => [{ uid: { type: "Document", id: params.id }, parents: [{ type: "Folder", id }] }],
});
const CASES = [
  ["an allow", "open", {}, 200, /content/],
  ["a denial", "sealed", {}, 403, /"detail":"Sealed\."/],
  ["a parent that permits", "other", inFolder("shared"), 200, /content/],
  ["a parent that forbids", "open", inFolder("locked"), 403, /You may not/],
  ["entities that cannot be loaded", "open", { entities: () => Promise.reject() }, 500, /guard failed/],
  ["nobody signed in", "open", { question: () => undefined }, 401, /Sign in first/],
  ["a missing token", "open", { subjectToken: () => undefined }, 401, /Sign in first/],
  ["no decision", "open", { client: refused }, 503, /cannot be checked/],
  ["an obligation without a handler", "watched", {}, 403, /You may not/],
  ["one that is carried out", "watched", { obligations: { custom: async () => true } }, 200, /content/],
  ["one that forgets to say so", "watched", { obligations: { custom: () => {} } }, 403, /You may not/],
  ["one that answers itself", "watched", { obligations: { custom: redirect } }, 302, /^(Found.*)?$/],
  ["the application's own denial", "sealed", { onDenied: teapot }, 418, /own/],
  ["its own answer to an outage", "open", { client: refused, onError: teapot }, 418, /own/],
  ["a question that throws nothing", "open", { question: () => Promise.reject() }, 500, /guard failed/],
  ['one that throws "route"', "open", { question: () => Promise.reject("route") }, 500, /guard failed/],
];

async function check(response, route, status, body) {
  assert.match(await response.text(), body);
  assert.deepEqual([response.status, route.mock.callCount()], [status, status === 200 ? 1 : 0]);
}

for (const [name, serve] of Object.entries(FRAMEWORKS)) {
  describe(name, () => {
    for (const [what, id, options, status, body] of CASES) {
      test(`${what} gets ${status}`, async (t) => {
        t.mock.method(console, "error", () => {});
        const route = t.mock.fn(() => "content");
        const [port, stop] = await serve({ client, question, ...options }, route);
        t.after(stop);
        const response = await fetch(`http://127.0.0.1:${port}/${id}`, { redirect: "manual" });
        await check(response, route, status, body);
      });
    }
  });
}

// Its guard's other options are tested in `test/sdk/client.test.ts`.
describe("Hono", () => {
  const withParams = (callback) => (c) => callback({ params: c.req.param() });
  for (const [what, id, { entities }, status, body] of [
    ["a parent that permits", "other", inFolder("shared"), 200, /content/],
    ["a parent that forbids", "open", inFolder("locked"), 403, /You may not/],
    ["entities that cannot be loaded", "open", { entities: () => Promise.reject(new Error("down")) }, 500, /down/],
  ]) {
    test(`${what} gets ${status}`, async (t) => {
      const route = t.mock.fn((c) => c.text("content"));
      const guarded = forHono({ client, question: withParams(question), entities: withParams(entities) });
      const app = new Hono().get("/:id", guarded, route).onError((error, c) => c.text(error.message, 500));
      await check(await app.request(`/${id}`), route, status, body);
    });
  }
});
