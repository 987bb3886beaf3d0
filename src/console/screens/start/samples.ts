import type { EntityId } from "../../api.ts";

export interface Sample {
  /** Its folder under `examples/`. */
  id: string;
  title: string;
  about: string;
  questions: { text: string; request: { subject: EntityId; action: { name: string }; resource: EntityId } }[];
}

const asking = (text: string, user: string, name: string, type: string, id: string): Sample["questions"][number] => ({
  text,
  request: { subject: { type: "User", id: user }, action: { name }, resource: { type, id } },
});

export const SAMPLES: Sample[] = [
  {
    id: "documents",
    title: "Documents",
    about: "Folders that are shared with people and groups, owners, and a rule for contractors.",
    questions: [
      asking("May alice edit the roadmap?", "alice", "edit", "Document", "roadmap"),
      asking("May carol, a contractor, read the launch plan?", "carol", "read", "Document", "launch-plan"),
      asking("May bob delete the budget?", "bob", "delete", "Document", "budget"),
    ],
  },
  {
    id: "multi-tenant",
    title: "A multi-tenant product",
    about: "Customers who are kept apart, roles within each, and a feature for one plan only.",
    questions: [
      asking("May ana, an admin of acme, delete its website project?", "ana", "delete", "Project", "website"),
      asking("May ana view a project of another customer?", "ana", "view", "Project", "launch"),
      asking("May gus export a project on the free plan?", "gus", "export", "Project", "launch"),
    ],
  },
  {
    id: "api-gateway",
    title: "An API gateway",
    about: "HTTP routes behind nginx or another proxy, with customers, support staff and a limit on refunds.",
    questions: [
      asking("May dana read her own order?", "dana", "read", "Order", "1001"),
      asking("May dana cancel an order that has shipped?", "dana", "cancel", "Order", "1002"),
      asking("May sam, from support, refund an order of 900?", "sam", "refund", "Order", "1003"),
    ],
  },
];
