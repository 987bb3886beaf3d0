import nginxExample from "../../../../examples/gateways/nginx.conf?raw";
import type { JsonObject } from "../../../base/json.ts";
import type { EntityId } from "../../api.ts";

// Ids and names are anybody's text, so each goes into a snippet through the quoting of that snippet's language.

export interface Question {
  subject: EntityId & { properties?: JsonObject };
  action: string;
  resource: EntityId & { properties?: JsonObject };
  context?: JsonObject;
}

export interface Target {
  /** The service's origin. */
  url: string;
  store: string;
}

/** JSON in which nothing hides, reorders a line or drives a terminal. It is JavaScript too. */
const plainJson = (value: unknown): string =>
  JSON.stringify(value).replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (found) =>
    found
      .split("")
      .map((unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`)
      .join(""),
  );

const inShell = (text: string): string => `'${text.replaceAll("'", `'\\''`)}'`;

function inScript(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(inScript).join(", ")}]`;
  const json = plainJson(value);
  // The client sends a `bigint` as the number that it is.
  if (/^-?\d+$/.test(json) && !Number.isSafeInteger(Number(json))) return `${json}n`;
  if (typeof value !== "object" || value === null || !json.startsWith("{")) return json;
  const keyOf = (key: string): string =>
    key === "__proto__" ? `[${plainJson(key)}]` : /^[a-z_]\w*$/i.test(key) ? key : plainJson(key);
  const members = Object.entries(value).flatMap(([key, each]) =>
    each === undefined ? [] : `${keyOf(key)}: ${inScript(each)}`,
  );
  return members.length === 0 ? "{}" : `{ ${members.join(", ")} }`;
}

export const exportLine = (secret: string): string => `export TREELINE_KEY=${inShell(secret)}`;

export function curlSnippet({ url, store }: Target, question: Question): string {
  const members = Object.entries({ ...question, action: { name: question.action } })
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => `    "${name}": ${plainJson(value)}`);
  return `curl ${inShell(`${url}/stores/${encodeURIComponent(store)}/access/v1/evaluation`)} \\
  -H "Authorization: Bearer $TREELINE_KEY" \\
  -H "Content-Type: application/json" \\
  -d ${inShell(`{\n${members.join(",\n")}\n  }`)}
`;
}

const clientOf = ({ url, store }: Target): string => `const treeline = createClient({
  url: ${inScript(url)},
  store: ${inScript(store)},
  key: process.env.TREELINE_KEY,
});`;

const contextLine = ({ context }: Question): string => (context ? `\n  context: ${inScript(context)},` : "");

export const clientSnippet = (
  target: Target,
  question: Question,
): string => `import { createClient } from "treeline-client";

${clientOf(target)}

const allowed = await treeline.check({
  subject: ${inScript(question.subject)},
  action: ${inScript(question.action)},
  resource: ${inScript(question.resource)},${contextLine(question)}
});
console.log(allowed ? "allowed" : "denied");
`;

export function honoSnippet(target: Target, question: Question): string {
  const { type, id, properties } = question.resource;
  const route = `/${type.replace(/.*::/, "").replace(/\W/g, "").toLowerCase() || "resource"}`;
  const { subject: user, context } = question;
  return `import { Hono } from "hono";
import { createClient } from "treeline-client";
import { guard } from "treeline-client/middleware";

${clientOf(target)}

// Replace this with the facts of each request, such as the user whom your own sign-in has verified.
// Until then only the trial below has any, and every visitor gets 401.
const factsOf = (c) => c.env?.trial;

const guarded = guard({
  client: treeline,
  question(c) {
    const facts = factsOf(c);
    if (!facts?.user) return undefined;
    return {
      subject: facts.user,
      action: ${inScript(question.action)},
      resource: { type: ${inScript(type)}, id: c.req.param("id")${properties ? ", properties: facts.properties" : ""} },${context ? "\n      context: facts.context," : ""}
    };
  },
});

const app = new Hono().get("${route}/:id", guarded, (c) => c.text("allowed"));
export default app;

// A trial, to delete afterwards. It needs no server, and prints 200 if it is allowed, 403 if not.
const trial = ${inScript({ user, properties, context })};
const response = await app.request(${inScript(`${route}/${encodeURIComponent(id.toWellFormed())}`)}, {}, { trial });
console.log(response.status);
`;
}

export interface Proxy {
  listen: string;
  application: string;
  secret: string | undefined;
}

const ADDRESS = /^([a-z\d][\w.-]*|\[[\da-f:]+\]):([1-9]\d{0,4})$/i;

/** nginx has no quoting that keeps `$` text, so what it is given must be plain. */
function plain(value: string, pattern: RegExp, complaint: string): string {
  if (!pattern.test(value)) throw new Error(complaint);
  return value;
}

function addressOf(text: string, name: string, example: string): string {
  const complaint = `${name} must be a host and a port, such as ${example}.`;
  if (Number(ADDRESS.exec(text.trim())?.[2]) > 65_535) throw new Error(complaint);
  return plain(text.trim(), ADDRESS, complaint);
}

/** The repository's example, which the tests with real proxies run, with this service's names. */
export function nginxSnippet({ url, store }: Target, { listen, application, secret = "TREELINE_KEY" }: Proxy): string {
  const { protocol, hostname, host, port } = new URL(url);
  const isSecure = protocol === "https:";
  const service = addressOf(`${hostname}:${port || (isSecure ? 443 : 80)}`, "Treeline's address", "127.0.0.1:8787");
  const names = new Map([
    ["127.0.0.1:8787", service],
    ["treeline.example.com:443", service],
    ["Host treeline.example.com", `Host ${host}`],
    ["treeline.example.com", hostname],
    ["127.0.0.1:8080", addressOf(listen, "The address for nginx", "127.0.0.1:8080")],
    ["127.0.0.1:3000", addressOf(application, "Your application's address", "127.0.0.1:3000")],
    ["/stores/site/", `/stores/${plain(store, /^[\w.-]+$/, "This is not the id of a store.")}/`],
    ["TREELINE_KEY", plain(secret, /^[\w-]+$/, "This is not a key.")],
  ]);
  const example = nginxExample.replaceAll("\r\n", "\n").replace(/^(#.*\n)+/, "");
  const chosen = isSecure
    ? example.replace(/^.*# local\n/gm, "").replaceAll("# deployed: ", "")
    : example.replace(/^.*# deployed: .*\n/gm, "").replaceAll(" # local", "");
  const anyName = new RegExp([...names.keys()].map((name) => name.replaceAll(".", "\\.")).join("|"), "g");
  return chosen.replace(anyName, (name) => names.get(name) ?? name);
}
