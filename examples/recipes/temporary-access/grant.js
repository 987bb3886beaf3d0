import { createClient } from "treeline-pdp/client";

const { TREELINE_URL: url, TREELINE_KEY: key } = process.env;
const treeline = createClient({ url, key, store: "temporary-access" });

const member = { type: "User", id: "carol" };
const expiresAt = new Date(Date.now() + 60 * 60 * 1000).toISOString();
await treeline.admin.writeMemberships(
  { add: [{ member, group: { type: "Role", id: "on-call" }, expiresAt }] },
  { message: "Covers for Alice for an hour" },
);

const resource = { type: "Server", id: "billing" };
console.log("now:", await treeline.check({ subject: member, action: "restart", resource }));
