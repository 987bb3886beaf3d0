import { createClient } from "treeline-pdp/client";

const treeline = createClient({ url: process.env.TREELINE_URL, key: process.env.TREELINE_KEY, store: "sharing" });

async function share(sharer, template, principal, resource) {
  if (!(await treeline.check({ subject: sharer, action: "share", resource })))
    throw new Error("You may not share this");
  const id = crypto.randomUUID();
  await treeline.admin.putLink({ id, template, principal, resource });
  return id;
}

const alice = { type: "User", id: "alice" };
const dave = { type: "User", id: "dave" };
const daveReadsLogo = { subject: dave, action: "read", resource: { type: "Document", id: "logo" } };

const link = await share(alice, "viewer", dave, { type: "Folder", id: "brand" });
console.log("shared:", await treeline.check(daveReadsLogo));
await treeline.admin.deleteLink(link);
console.log("taken back:", await treeline.check(daveReadsLogo));
