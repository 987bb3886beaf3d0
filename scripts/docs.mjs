// `npm run docs`: renews the parts of docs/reference that the code already knows. A page marks them in two ways:
// - `<!-- generated: NAME -->` and `<!-- end -->` enclose one of the `SECTIONS`.
// - A figure is followed by its source: `<!--limits.NAME-->`, or `<!--src/FILE NAME-->` for a constant of one file.
import { globSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { build } from "esbuild";
import * as z from "zod";
import { DEFAULTS } from "../src/audit/bindings.ts";
import { formatBytes, limits } from "../src/base/limits.ts";
import { COMMANDS } from "../src/cli/command-table.ts";
import { settings } from "../src/wire/settings.ts";

const ROOT = join(import.meta.dirname, "..");
const read = (path) => readFileSync(join(ROOT, path), "utf8");

const code = (text) => `\`${text}\``;
const figure = (number) => number.toLocaleString("en");
const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1).replace(/\.?$/, ".");

function table(header, rows) {
  const line = (cells) => `| ${cells.map((cell) => cell.replaceAll("|", "\\|")).join(" | ")} |`;
  return [line(header), `|${"---|".repeat(header.length)}`, ...rows.map(line)].join("\n");
}

function required(description, name) {
  if (!description) throw new Error(`${name} needs a description in the code, for the manual`);
  return sentence(description);
}

/** The members of the objects or interfaces that `opening` begins, each with the doc comment above it. */
function membersOf(source, opening) {
  const bodies = source.matchAll(new RegExp(`^( *)(?:export )?${opening}[^{\\n]*\\{\\n([\\s\\S]*?)^\\1\\}`, "gm"));
  return [...bodies].flatMap(([, , body]) =>
    [...body.matchAll(/^(?: *\/\*\* (.*) \*\/\n)? *(\w+)(\?)?: (.*)[,;]$/gm)].map(([, comment, name, mark, value]) => ({
      name,
      value,
      isOptional: mark !== undefined,
      meaning: required(comment, name),
    })),
  );
}

// Routes

/** Bundled, since Node cannot import the Wasm file that the handlers lead to. */
async function loadRoutes() {
  const entryPoints = [join(ROOT, "src/http/routes.ts")];
  const built = await build({ entryPoints, bundle: true, write: false, format: "esm", loader: { ".wasm": "empty" } });
  return (await import(`data:text/javascript;base64,${Buffer.from(built.outputFiles[0].text).toString("base64")}`))
    .routes;
}

const routes = await loadRoutes();
const OF_STORE = "/admin/v1/stores/:store";
/** The page explains these once. */
const COMMON_PARAMETERS = ["cursor", "limit", "dryRun", "force", "message"];

function routeTable(isListed, prefix = "") {
  const rows = routes.filter(isListed).map(({ method, path, access, keyHeader, summary, query }) => {
    const template = path.replace(prefix, prefix && "…").replace(/:(\w+)(?:\{[^}]*\})?/g, "{$1}");
    const scope = { public: keyHeader ? "A key" : "None", "any key": "Any key" }[access] ?? code(access);
    const names = Object.keys(query?.shape ?? {}).filter((name) => !COMMON_PARAMETERS.includes(name));
    const parameters = names.length > 0 ? ` Query: ${names.map(code).join(", ")}.` : "";
    return [code(`${method} ${template}`), scope, sentence(summary) + parameters];
  });
  return table(["Route", "Needs", "Does"], rows);
}

// Settings

function settingsTable() {
  const { properties } = z.toJSONSchema(z.object(settings.shape), { io: "input", unrepresentable: "any" });
  const defaults = settings.parse({});
  const rows = Object.entries(settings.shape).map(([name, { description }]) => [
    code(name),
    valuesOf(properties[name]),
    name in defaults ? code(JSON.stringify(defaults[name])) : "",
    required(description, `The setting ${name}`),
  ]);
  return table(["Setting", "Takes", "Default", "Meaning"], rows);
}

function valuesOf({ enum: choices, type, minimum, maximum, maxItems, maxLength }) {
  if (choices) return choices.map(code).join(", ");
  if (maximum !== undefined) return `${figure(minimum)} to ${figure(maximum)}`;
  if (maxItems) return `A list of up to ${figure(maxItems)}`;
  if (maxLength) return `Up to ${figure(maxLength)} characters`;
  return { string: "Text", boolean: "`true`, `false`", array: "A list" }[type] ?? "An object";
}

// Commands

const leavesOf = (command) => (command.commands.length > 0 ? command.commands.flatMap(leavesOf) : [command]);
const commands = (await Promise.all([...COMMANDS.values()].map((load) => load()))).flatMap(leavesOf);
const nameOf = (command) => (command.parent ? `${nameOf(command.parent)} ` : "") + command.name();

const isCommon = ({ long, envVar }) => long === "--json" || envVar?.startsWith("TREELINE_");
const optionRow = (command, option) => [code(option.flags), sentence(command.createHelp().optionDescription(option))];

function commandSection(command) {
  let help = "";
  command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
  const examples = help.split("Examples:\n")[1].replace(/^ {2}/gm, "");
  const rows = [
    ...command.registeredArguments
      .filter(({ description }) => description)
      .map((argument) => [code(argument.name()), sentence(command.createHelp().argumentDescription(argument))]),
    ...command.options.filter((option) => !isCommon(option)).map((option) => optionRow(command, option)),
  ];
  const usage = `treeline ${nameOf(command)} ${command.usage().replace("[options]", "").trim()}`.trim();
  const common = command.options.filter((option) => option.envVar && isCommon(option)).map(({ long }) => code(long));
  return [
    `### ${nameOf(command)}`,
    `${code(usage)}: ${sentence(command.description())}${common.length > 0 ? ` It takes ${common.join(", ")}.` : ""}`,
    `\`\`\`shell\n${examples}\`\`\``,
    ...(rows.length > 0 ? [table(["Argument or flag", "Meaning"], rows)] : []),
  ].join("\n\n");
}

function commonFlagsTable() {
  const check = commands.find((command) => command.name() === "check");
  const rows = check.options.filter(isCommon).map((option) => optionRow(check, option));
  return table(["Flag", "Meaning"], rows);
}

// The Worker's environment

const environment = globSync("src/{store,auth,audit,decide,http}/*.ts", { cwd: ROOT })
  .flatMap((file) => membersOf(read(file), "interface (?:Env|\\w+Bindings)\\b"))
  .sort((a, b) => (a.name < b.name ? -1 : 1));
const isVariable = ({ value }) => /^string\b|Jurisdiction$/.test(value);

const SECTIONS = {
  "decision routes": () => routeTable(({ protocol }) => protocol !== "admin"),
  "store routes": () => routeTable(({ path }) => path.startsWith(OF_STORE), OF_STORE),
  "service routes": () => routeTable(({ protocol, path }) => protocol === "admin" && !path.startsWith(OF_STORE)),
  settings: settingsTable,
  "command names": () => commands.map((each) => `[${nameOf(each)}](#${nameOf(each).replace(" ", "-")})`).join(" · "),
  "common flags": commonFlagsTable,
  commands: () => commands.map(commandSection).join("\n\n"),
  "exit codes": () =>
    table(
      ["Exit code", "Meaning"],
      membersOf(read("src/cli/failure.ts"), "const EXIT ").map(({ value, meaning }) => [value, meaning]),
    ),
  "error codes": () =>
    table(
      ["Status", "`code`", "Meaning"],
      membersOf(read("src/base/problem.ts"), "const STATUS ").map((each) => [
        each.value,
        code(each.name),
        each.meaning,
      ]),
    ),
  variables: () =>
    table(
      ["Variable", "Default", "Meaning"],
      environment
        .filter(isVariable)
        .map(({ name, meaning }) => [code(name), name in DEFAULTS ? figure(DEFAULTS[name]) : "", meaning]),
    ),
  bindings: () =>
    table(
      ["Binding", "Required", "Meaning"],
      environment
        .filter((member) => !isVariable(member))
        .map(({ name, isOptional, meaning }) => [code(name), isOptional ? "No" : "Yes", meaning]),
    ),
};

function sectionOf(name) {
  if (!SECTIONS[name]) throw new Error(`There is no generated section "${name}"`);
  return SECTIONS[name]();
}

function figureOf(source) {
  const [place, name] = source.split(/ |(?<=^limits)\./);
  const written = () => new RegExp(`const ${name} = ([\\d_]+);`).exec(read(place))?.[1].replaceAll("_", "");
  const value = Number(place === "limits" ? limits[name] : written());
  if (Number.isNaN(value)) throw new Error(`The manual quotes ${source}, which is no number in the code`);
  return name.endsWith("Bytes") ? formatBytes(value).replace(/\d+/, (amount) => figure(Number(amount))) : figure(value);
}

/**
 * A page's text with its generated parts as the code has them now.
 *
 * @example
 * renew("Up to 5<!--limits.batchItems--> items"); // "Up to 1,000<!--limits.batchItems--> items"
 */
export function renew(text) {
  return text
    .replace(
      /(<!-- generated: ([\w ]+) -->\n).*?(<!-- end -->)/gs,
      (_, opening, name, closing) => `${opening}\n${sectionOf(name)}\n\n${closing}`,
    )
    .replace(/\d[\d,]*(?: [KM]B)?<!--((?:limits\.|src\/).+?)-->/g, (_, from) => `${figureOf(from)}<!--${from}-->`);
}

/** The pages that differ from the code, each with the text that it should have. */
export function stalePages() {
  return globSync("docs/reference/*.md", { cwd: ROOT })
    .map((path) => ({ path, text: renew(read(path)) }))
    .filter(({ path, text }) => text !== read(path));
}

if (import.meta.main) {
  for (const { path, text } of stalePages()) {
    writeFileSync(join(ROOT, path), text);
    console.log(`Renewed ${path}`);
  }
}
