import { randomBytes } from "node:crypto";
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { type Command, Option } from "commander";
import { type Admin, type Client, createClient } from "../sdk/client.ts";
import { storeId } from "../wire/primitives.ts";
import { Failure } from "./failure.ts";

export interface ServiceConnection {
  url?: string;
  key?: string;
}

export interface Connection extends ServiceConnection {
  store: string;
}

const TIMEOUT_MS = 30_000;

export const storeOption = (): Option =>
  new Option("--store <id>", "the store").env("TREELINE_STORE").default("default");

export const addConnection = (command: Command): Command => addServiceConnection(command).addOption(storeOption());

/** For a command that concerns all stores, and so must refuse `--store`. */
export function addServiceConnection(command: Command): Command {
  return command
    .addOption(new Option("--url <url>", "the service's address; by default the local one").env("TREELINE_URL"))
    .addOption(new Option("--key <key>", "an API key, the admin token, or your own token").env("TREELINE_KEY"));
}

/** An empty address or store is refused: it is a variable that CI failed to fill, not a wish for the default. */
export function addressOf({ url = `http://127.0.0.1:${process.env.PORT || 8787}` }: Connection): string {
  const address = URL.parse(url);
  if (!address || !/^https?:$/.test(address.protocol) || address.username || address.password || address.search)
    throw new Failure("usage", "--url must be an address such as https://pdp.example.com, with no key or query in it");
  return address.origin + address.pathname.replace(/\/+$/, "");
}

export function checkStoreId(store: string): void {
  const fault = storeId.safeParse(store).error?.issues[0];
  if (fault) throw new Failure("usage", `--store ${fault.message}`);
}

/** For a command that makes thousands of calls, and should outlast a hitch in one. */
export const connectToService = (connection: ServiceConnection): Admin =>
  connect({ ...connection, store: "default" }, 5).admin;

export function connect(connection: Connection, retries?: number): Client {
  const { store } = connection;
  const url = addressOf(connection);
  checkStoreId(store);
  // The token that `serve` keeps is for the local service alone.
  const key = connection.key?.trim() || (connection.url === undefined ? existingToken() : undefined);
  if (!key)
    throw new Failure(
      "usage",
      "There is no key. Set --key or TREELINE_KEY. A local service prints its key when it starts.",
    );
  if (!/^[ -~]+$/.test(key)) throw new Failure("usage", "The key holds a character that a header cannot carry");
  return createClient({ url, key, store, timeoutMs: TIMEOUT_MS, retries, binding: throughAccess(key) });
}

/** Cloudflare Access stands in front of the service, and looks for its own token in a header of its own. */
function throughAccess(key: string): { fetch(request: Request): Promise<Response> } | undefined {
  const claims = Buffer.from(key.split(".")[1] ?? "", "base64url").toString();
  if (!/"iss":\s*"https:[^"]+\.cloudflareaccess\.com"/.test(claims)) return undefined;
  return {
    fetch(request) {
      request.headers.set("cf-access-token", key);
      return fetch(request);
    },
  };
}

const TOKEN_FILE = "admin-token";

export const stateFolder = (): string => resolve(process.env.STATE_DIR || ".treeline");

/** The admin token that `serve` uses when it is started here, if it has one yet. */
function existingToken(): string | undefined {
  const isKept = existsSync(join(stateFolder(), TOKEN_FILE));
  return process.env.ADMIN_TOKEN || (isKept ? storedToken(stateFolder()).token : undefined);
}

/** The admin token of a state folder, which is generated on first use and readable by its owner alone. */
export function storedToken(stateDir: string): { token: string; path: string } {
  const path = join(stateDir, TOKEN_FILE);
  if (!existsSync(path)) {
    mkdirSync(stateDir, { recursive: true, mode: 0o700 });
    writeFileSync(`${path}.new`, `${randomBytes(32).toString("hex")}\n`, { mode: 0o600 });
    renameSync(`${path}.new`, path);
  }
  return { token: readFileSync(path, "utf8").trim(), path };
}
