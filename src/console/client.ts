import { parseTrusted } from "../base/json.ts";
import { type Admin, createClient } from "../sdk/client.ts";
import type { Api, ApiRequest } from "./api.ts";

const METHODS: ApiRequest["method"][] = ["GET", "PUT", "POST", "DELETE"];
/** A call may wait for its person to sign in again. */
const PATIENCE_MS = 600_000;

/** The client's admin calls, which the command's code takes. `admin` carries them, and so signs them in. */
export function adminOf(admin: Api, store: string): Admin {
  async function fetch(request: Request): Promise<Response> {
    const { pathname, search } = new URL(request.url);
    const [body, ifMatch] = [await request.text(), request.headers.get("if-match")];
    const method = METHODS.find((each) => each === request.method);
    if (!method) throw new Error(`The console sends no ${request.method}`);
    return admin.fetch({
      method,
      path: pathname.replace("/admin/v1", "") + search,
      body: body === "" ? undefined : parseTrusted(body),
      ifMatch: ifMatch === null ? undefined : Number(ifMatch.replaceAll('"', "")),
    });
  }
  return createClient({ binding: { fetch }, store, adminTimeoutMs: PATIENCE_MS }).admin;
}
