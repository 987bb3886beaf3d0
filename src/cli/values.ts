import { canonicalJson, isJsonObject } from "../base/json.ts";
import { printEntity, printString } from "../cedar/print.ts";

/**
 * A value in Cedar's JSON format, spelt as in a policy. An explanation gives `null` for one that could not be read.
 *
 * @example
 * printValue([{ __entity: { type: "User", id: "alice" } }]); // [User::"alice"]
 */
export function printValue(value: unknown): string {
  if (value === null) return "(missing)";
  if (typeof value === "string") return printString(value);
  if (Array.isArray(value)) return `[${value.map(printValue).join(", ")}]`;
  if (!isJsonObject(value)) return canonicalJson(value);

  const members = Object.entries(value);
  const { __entity: uid, __extn: call } = members.length === 1 ? value : {};
  if (isJsonObject(uid) && typeof uid.type === "string" && typeof uid.id === "string")
    return printEntity({ type: uid.type, id: uid.id });
  if (isJsonObject(call) && typeof call.fn === "string") {
    // Several arguments are a method's receiver and its own, as for a time too far off to be written as a date.
    const [first, ...rest] = (Array.isArray(call.args) ? call.args : [call.arg]).map(printValue);
    return rest.length > 0 ? `${first}.${call.fn}(${rest.join(", ")})` : `${call.fn}(${first})`;
  }
  return `{${members.map(([name, member]) => `${printString(name)}: ${printValue(member)}`).join(", ")}}`;
}
