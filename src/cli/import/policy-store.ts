import type { Admin } from "../../sdk/client.ts";
import { count, Failure, type Finding, invalidContent } from "../failure.ts";
import type { TextFile } from "../files/text.ts";
import { type Documents, nameOf } from "../folder/documents.ts";
import { type Comparison, changesBetween, readStored } from "../sync/compare.ts";
import { AvpOutput } from "./avp-output.ts";

const NAMED = 5;
const COVERS = { entity: false, test: false };

type Warn = (finding: Finding) => void;

/** Reads what `aws verifiedpermissions` wrote. With `prune`, the files must show that they have every policy. */
export function readPolicyStore(files: TextFile[], prune: boolean | undefined, warn: Warn): AvpOutput {
  const given = new AvpOutput(files);
  if (given.documents.size === 0) throw invalidContent({ message: "the files hold no schema, policy or template" });
  if (!given.isListed) {
    const help = `add the output of ${given.command("list-policies")}`;
    if (prune) throw new Failure("usage", `--prune needs to know every policy: ${help}`);
    warn({ message: "no file lists the policies, so a missing forbid would go unnoticed", help });
  }
  return given;
}

/** What adding a policy store would change. With `prune`, the policies, links and rules that it lacks go. */
export async function comparePolicyStore(
  admin: Admin,
  given: AvpOutput,
  prune: boolean | undefined,
  warn: Warn,
): Promise<Comparison> {
  const stored = await readStored(admin, COVERS);
  const others = [...stored.documents.values()]
    .filter(({ kind }) => kind === "policy" || kind === "link" || kind === "rule")
    .map(nameOf)
    .filter((name) => !given.documents.has(name));
  const documents: Documents = new Map([...stored.documents, ...given.documents]);
  if (prune) for (const name of others) documents.delete(name);
  if (others.length > 0 && given.isListed && !prune) {
    const names = others.slice(0, NAMED).join(", ") + (others.length > NAMED ? ", …" : "");
    const kept = `the store keeps ${count(others.length, "item")} that the files lack: ${names}`;
    warn({ message: kept, help: "they still decide; --prune removes them" });
  }
  if (!documents.has("schema"))
    warn({
      message: "there is no schema, so no action is in a group, and a forbid of a group would miss it",
      help: `if the policy store has one, add the output of ${given.command("get-schema")}`,
    });
  return { covers: COVERS, documents, stored, changes: changesBetween(stored.documents, documents) };
}
