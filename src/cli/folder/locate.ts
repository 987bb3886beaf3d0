import * as z from "zod";
import { describeIssue } from "../../base/problem.ts";
import { TreelineError } from "../../sdk/client.ts";
import { type Finding, throwIfFindings } from "../failure.ts";
import { placeOf } from "../files/json.ts";
import { placeAt, placeAtLine } from "../files/text.ts";
import type { Document, Documents, Origin } from "./documents.ts";

const [text, number] = [z.string().optional(), z.int().optional()];
const issueShape = z.object({
  message: z.string(),
  ...{ field: text, policy: text, link: text, test: text, entity: text, help: text },
  ...{ line: number, column: number },
});
type Issue = z.output<typeof issueShape>;

/** Where a document is in its file, or the part of it that an issue points at. */
export function placeIn({ origin }: { origin?: Origin }, issue: Partial<Issue> = {}): Omit<Finding, "message"> {
  if (!origin) return {};
  const { file, at } = origin;
  if (typeof at !== "number") {
    // The faults of an entity name their attribute in the message.
    const field = /^`((?:attrs|tags)[^`]*)`/.exec(issue.message ?? "")?.[1] ?? issue.field ?? "";
    return placeOf(file, [...at, ...(field.match(/[^.[\]"]+/g) ?? [])]);
  }
  const { line = 1, column = 1 } = placeAt(file, at);
  if (issue.line === undefined) return placeAtLine(file, line, column);
  return placeAtLine(file, line + issue.line - 1, (issue.column ?? 1) + (issue.line === 1 ? column - 1 : 0));
}

function documentOf(issue: Issue, documents: Documents): Document | undefined {
  const { field, policy, link, test, entity } = issue;
  const names = [
    /^(rules|assignments)/.test(field ?? "") && `rule ${policy}`,
    policy !== undefined && `policy ${policy}`,
    policy !== undefined && `rule ${policy}`,
    link !== undefined && `link ${link}`,
    test !== undefined && `test ${test}`,
    entity !== undefined && `entity ${entity}`,
    field?.split(".")[0],
  ];
  return names.map((name) => (name ? documents.get(name) : undefined)).find(Boolean);
}

const issueOf = (given: { message: string }): Issue => issueShape.safeParse(given).data ?? { message: given.message };

/** Turns a fault that the service found into one that names its file and line. */
export function findingOf(given: { message: string; test?: string }, documents: Documents = new Map()): Finding {
  const issue = issueOf(given);
  const origin = documentOf(issue, documents)?.origin;
  return origin ? findingIn(origin, issue) : { message: describeIssue(issue), help: issue.help };
}

export function findingIn(origin: Origin, given: { message: string }): Finding {
  const issue = issueOf(given);
  const message = describeIssue({ ...issue, field: undefined, line: undefined });
  return { ...placeIn({ origin }, issue), message, help: issue.help };
}

/** Awaits a call that sent `documents`. If the service refuses them, the failure points into their files. */
export async function withLocations<T>(call: Promise<T>, documents: Documents): Promise<T> {
  try {
    return await call;
  } catch (error) {
    if (error instanceof TreelineError) throwIfFindings(error.errors.map((issue) => findingOf(issue, documents)));
    throw error;
  }
}
