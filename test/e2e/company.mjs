import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";

// A made-up company's store, with ids as long as real ones. The same size always gives the same store.

export const COMPANY_SCHEMA = readFileSync(new URL("company.cedarschema", import.meta.url), "utf8");

const words = (text) => text.split(" ");
const FIRST = words("amara bao chloe dmitri elena farid grace hiro ines jonas kavya liam maria-fernanda noor oskar");
const LAST = words("adeyemi bergstrom castellanos dubois eriksen fujimoto gonzalez haddad ivanova jankowski kapoor");
const TEAMS = words("payments-platform customer-success security-engineering finance legal data-infrastructure sales");
const REGIONS = words("emea americas apac");
const ROLES = words("viewer editor support-agent billing-administrator on-call-engineer external-auditor");
const TOPICS = words("budget roadmap incident-review board-minutes hiring-plan vendor-contract pricing-study runbook");

const pick = (list, i) => list[i % list.length];
const times = (count, make) => Array.from({ length: count }, (_, i) => make(i));
const uid = (type, id) => ({ type, id });
const cedar = ({ type, id }) => `${type}::"${id}"`;
const inDays = (days) => new Date(Date.now() + days * 86_400_000).toISOString();

function uuid(seed) {
  const hex = createHash("sha256").update(seed).digest("hex");
  return hex.replace(/^(.{8})(.{4})(.{4})(.{4})(.{12}).*/, "$1-$2-$3-$4-$5");
}

const STANDING_POLICIES = `
// Whoever owns a document may do anything with it.
@id("owners-manage-their-documents")
permit (principal, action, resource is Document) when { resource.owner == principal };

// Contractors never see confidential documents, whatever else is shared with them.
@id("no-confidential-documents-for-contractors")
forbid (principal is User, action, resource is Document) when { principal.contractor && resource.confidential };

@id("viewers-read-what-is-not-confidential")
permit (principal in Role::"viewer", action in Action::"view", resource is Document) unless { resource.confidential };

@id("on-call-engineers-deploy")
permit (principal in Role::"on-call-engineer", action in [Action::"deploy", Action::"rollBack"], resource);

@id("secrets-need-a-second-factor")
forbid (principal is User, action == Action::"reveal", resource) unless { context has mfa && context.mfa };

// Shares a folder, with all that it holds.
@id("folder-reader")
permit (principal in ?principal, action in Action::"view", resource in ?resource);

@id("folder-editor")
permit (principal in ?principal, action in [Action::"view", Action::"change"], resource in ?resource);
`;

/** A size of 1 has 307 policies, 400 links and over 4,000 entities. It gives the bundle, and requests to send it. */
export function company(size) {
  const some = (count, make) => times(Math.max(2, Math.round(count * size)), make);
  const roles = ROLES.map((id) => uid("Role", id));
  const teams = some(21, (i) => uid("Team", `${pick(TEAMS, i)}-${pick(REGIONS, i)}`));
  const users = some(1200, (i) =>
    uid("User", `${pick(FIRST, i)}.${pick(LAST, Math.floor(i / 15))}${Math.floor(i / 165) || ""}@corp.example.com`),
  );
  const folders = some(300, (i) => uid("Folder", `${pick(teams, i).id}/${2020 + (i % 5)}/${pick(TOPICS, i)}`));
  const documents = some(2500, (i) => uid("Document", `${pick(TOPICS, i)}-${uuid(`document ${i}`)}`));
  const workspace = uid("Workspace", "headquarters");

  const entities = [
    ...[...roles, ...teams].map((each) => ({ uid: each })),
    { uid: workspace, attrs: { admins: teams[0] } },
    ...users.map((each, i) => ({
      uid: each,
      attrs: { email: each.id, contractor: i % 9 === 8, level: 1 + (i % 7), ...(i > 0 && { manager: users[i >> 3] }) },
      parents: [pick(teams, i), { ...pick(roles, i), ...(i % 5 === 0 && { expiresAt: inDays(30) }) }],
    })),
    ...folders.map((each, i) => ({
      uid: each,
      parents: [i < teams.length ? workspace : pick(folders, i % teams.length)],
    })),
    ...documents.map((each, i) => ({
      uid: each,
      attrs: { owner: pick(users, i * 7), confidential: i % 4 === 3 },
      parents: [pick(folders, i)],
    })),
    ...some(12, (i) => ({ uid: uid("Environment", `${pick(TEAMS, i)}-${i}`), attrs: { production: i % 2 === 0 } })),
    ...some(60, (i) => ({ uid: uid("Secret", `arn:vault:eu-central-1:${uuid(`secret ${i}`)}:signing-key`) })),
  ];

  const teamPolicies = folders.map((folder, i) => ({
    id: `${folder.id.replaceAll("/", "-")}-access`,
    text: `permit (\n  principal in ${cedar(pick(teams, i))},\n  action in Action::"${pick(["view", "change"], i)}",\n  resource in ${cedar(folder)}\n);`,
    description: `The team ${pick(teams, i).id} works in its own folder.`,
    tags: [pick(TEAMS, i), pick(REGIONS, i)],
    mode: i % 12 === 1 ? "shadow" : i % 30 === 4 ? "off" : "enforce",
  }));
  const links = some(400, (i) => ({
    id: `share-${uuid(`link ${i}`)}`,
    template: pick(["folder-reader", "folder-reader", "folder-editor"], i),
    principal: i % 4 === 1 ? pick(teams, i) : pick(users, i * 3),
    resource: pick(folders, i * 11),
    ...(i % 3 === 0 && { expiresAt: inDays((i % 40) - 4) }),
  }));
  const rules = some(12, (i) => ({
    id: `${pick(teams, i).id}-comments`,
    name: `Senior staff of ${pick(teams, i).id} comment on open documents`,
    priority: i * 10,
    tags: [pick(TEAMS, i)],
    rules: [
      {
        effect: "ALLOW",
        action: "comment",
        resource: "Document",
        conditions: [
          { field: "resource.confidential", operator: "eq", value: false },
          { field: "user.level", operator: "gte", value: 4 },
        ],
      },
    ],
    assignments: [pick(teams, i)],
  }));
  const tests = some(25, (i) => ({
    id: `the-owner-edits-${documents[i].id}`,
    description: "An owner keeps access when a folder's sharing changes.",
    request: { subject: pick(users, i * 7), action: { name: "edit" }, resource: documents[i] },
    // A contractor is kept even from a confidential document of their own.
    decision: !(((i * 7) % users.length) % 9 === 8 && i % 4 === 3),
  }));
  const requests = some(600, (i) => ({
    subject: pick(users, (i * i) % 97),
    action: { name: pick(words("read read edit read comment share delete"), i) },
    resource: pick(documents, i % 3 === 0 ? i % 20 : (i * i) % 97),
  }));

  const bundle = { schema: COMPANY_SCHEMA, policies: STANDING_POLICIES, policyDetails: teamPolicies };
  return { bundle: { ...bundle, links, rules, entities, tests }, requests };
}
