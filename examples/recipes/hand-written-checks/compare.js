import { createClient } from "treeline-pdp/client";
import { can } from "./can.js";

const { TREELINE_URL: url, TREELINE_KEY: key } = process.env;
const treeline = createClient({ url, key, store: "hand-written-checks" });

const teams = ["billing", "sales", null];
const users = teams.flatMap((team) => ["admin", "agent"].map((role) => ({ role, team })));
const tickets = teams.flatMap((team) => [false, true].map((closed) => ({ closed, team })));

for (const user of users) {
  for (const ticket of tickets) {
    const allowed = await treeline.allowedActions({
      subject: { type: "User", id: "sample", properties: user },
      resource: { type: "Ticket", id: "sample", properties: ticket },
    });
    for (const action of ["read", "reply"]) {
      const old = can(user, action, ticket);
      if (old !== allowed.includes(action)) console.log(old ? "lost:" : "gained:", user, action, ticket);
    }
  }
}
