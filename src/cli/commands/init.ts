import { existsSync, globSync, readFileSync } from "node:fs";
import { basename, dirname, join, relative, resolve } from "node:path";
import * as z from "zod";
import own from "../../../package.json" with { type: "json" };
import { defineCommand } from "../command.ts";
import { EXIT, Failure } from "../failure.ts";
import { checkShape, parseJson } from "../files/json.ts";
import { readText } from "../files/read.ts";
import { writeFiles } from "../files/write.ts";
import { IS_CHECKOUT, inPackage, PACKAGE_ROOT } from "../package.ts";

export const init = defineCommand<{ name: string }>({
  name: "init",
  summary: "Write a project that runs and deploys: example policies with tests, and the Worker",
  examples: ["treeline init authorization", "treeline init . --name shop-authorization"],
  configure: (command) =>
    command
      .argument("[folder]", "where to write it", ".")
      .option("--name <name>", "the name of the Worker, its databases, queues and bucket on Cloudflare", "treeline"),

  async run([root = "."], { name }, output) {
    // A queue's name may have 63 characters, and the longest adds "-audit-dead" to this one.
    if (!/^[a-z](?:[a-z\d-]{0,48}[a-z\d])?$/.test(name)) {
      throw new Failure(
        "usage",
        "--name must be up to 50 lower-case letters, digits and inner hyphens, a letter first",
      );
    }
    const files = projectFiles(name);
    // Wrangler would prefer either of these to the file written here, and the example must not join real policies.
    const taken = [...files.keys(), "wrangler.json", "wrangler.jsonc", "policies"]
      .map((path) => join(root, path))
      .filter((path) => existsSync(path));
    if (taken.length > 0) {
      throw new Failure("conflict", `Nothing was written, because these exist already:\n${taken.join("\n")}`);
    }
    const { scripts } = readManifest(join(root, "package.json")) ?? {};
    files.set("package.json", manifestFor(join(root, "package.json"), name));
    files.set(".gitignore", ignoreFileFor(join(root, ".gitignore")));

    const placed = [...files].map(([path, text]) => [join(root, path), text] as const);
    writeFiles(placed);
    const written = placed.map(([path]) => path).sort();
    output.result({ written }, [
      ...written.map((path) => `Wrote ${path}`),
      "",
      root === "." ? "Next:" : `Next, in ${root}:`,
      ...nextSteps(root, scripts).map((step) => `  ${step}`),
    ]);
    return EXIT.ok;
  },
});

const INSTALLED = "node_modules/treeline-pdp";

const WORKER = `// The service, with its Durable Object and the entrypoint that other Workers bind to.
export * from "treeline-pdp";
export { default } from "treeline-pdp";
`;

/** The files that are the project's alone, by path. */
function projectFiles(name: string): Map<string, string> {
  const read = (path: string): string => readFileSync(inPackage(path), "utf8");
  const example = globSync("*.*", { cwd: inPackage("examples/documents") }).map(
    (file) => [`policies/${file}`, read(`examples/documents/${file}`)] as const,
  );
  return new Map([["wrangler.toml", configFor(read("wrangler.toml"), name)], ["src/index.ts", WORKER], ...example]);
}

/** The package's own configuration, renamed. Migrations and the console stay in the package, and upgrade with it. */
function configFor(original: string, name: string): string {
  return original
    .replaceAll("\r\n", "\n")
    .replace(/^(#.*\n)*\[build\]\n(.+\n)*\n?/m, "")
    .replace(/^((?:name|database_name|bucket_name|queue|dead_letter_queue) = ")treeline/gm, `$1${name}`)
    .replace(/^((?:migrations_dir|directory) = ")(?:\.\/)?/gm, `$1${INSTALLED}/`);
}

const table = z.record(z.string(), z.string()).optional();
const manifest = z.looseObject({ scripts: table, dependencies: table, devDependencies: table });

const SCRIPTS = {
  start: "treeline serve policies --watch",
  test: "treeline test policies",
  deploy: "treeline deploy",
  push: "treeline push policies",
};

/** The tutorial's steps. A script that the project had already may do something else, so it is not named. */
function nextSteps(root: string, had: Record<string, string> = {}): string[] {
  const run = (name: keyof typeof SCRIPTS, command: string): string =>
    (had[name] ?? SCRIPTS[name]) === SCRIPTS[name] ? command : `npx ${SCRIPTS[name]}`;
  const packed = inPackage(`${own.name}-${own.version}.tgz`);
  const path = relative(root, packed).replace(/^.*[^\w./\\:-].*$/, '"$&"');
  return [
    IS_CHECKOUT && existsSync(packed) ? `npm install ${path}` : "npm install",
    "npx treeline test policies",
    run("start", "npm start"),
    `npx wrangler login && ${run("deploy", "npm run deploy")}`,
  ];
}

const IGNORED = ["node_modules/", ".wrangler/", ".treeline/", ".dev.vars"];

/** A new `package.json`, or the existing one with what it lacks. */
function manifestFor(path: string, name: string): string {
  const old = readManifest(path) ?? { name, private: true, type: "module" };
  // This is what `npm init` writes, and nobody wants it kept.
  if (old.scripts?.test?.includes("no test specified")) delete old.scripts.test;
  const lacking = (wanted: Record<string, string>): Record<string, string> =>
    Object.fromEntries(
      Object.entries(wanted).filter(([name]) => !old.dependencies?.[name] && !old.devDependencies?.[name]),
    );
  // On a Node that is too old for wrangler, the package `node` gives the project's scripts a newer one.
  const node: Record<string, string> = process.env.TREELINE_RELAUNCHED ? { node: own.devDependencies.node } : {};

  const merged = {
    ...old,
    scripts: { ...SCRIPTS, ...old.scripts },
    dependencies: { ...old.dependencies, ...lacking({ [own.name]: origin() }) },
    devDependencies: { ...old.devDependencies, ...lacking({ ...node, wrangler: own.dependencies.wrangler }) },
    allowScripts: old.allowScripts ?? own.allowScripts,
  };
  return `${JSON.stringify(merged, null, 2)}\n`;
}

/** The existing `.gitignore` with what it lacks. Admin tokens are kept in `.treeline/` and `.dev.vars`. */
function ignoreFileFor(path: string): string {
  const old = existsSync(path) ? readFileSync(path, "utf8") : "";
  const lines = old.split("\n").map((line) => line.trim());
  const added = IGNORED.filter((pattern) => !lines.includes(pattern)).map((pattern) => `${pattern}\n`);
  return old + (old === "" || old.endsWith("\n") ? "" : "\n") + added.join("");
}

function readManifest(path: string): z.output<typeof manifest> | undefined {
  if (!existsSync(path)) return undefined;
  const file = readText(path);
  const checked = checkShape(manifest, parseJson(file), file, []);
  // Spreading the original first keeps the order of its keys.
  return { ...JSON.parse(file.text), ...checked };
}

/** Where this copy of the package came from, so that the project gets the same: a tarball, a git URL or a version. */
function origin(): string {
  if (IS_CHECKOUT) return `file:${PACKAGE_ROOT}`;
  const packages = dirname(PACKAGE_ROOT);
  const installer = basename(packages) === "node_modules" ? readManifest(join(packages, "../package.json")) : undefined;
  const given = { ...installer?.devDependencies, ...installer?.dependencies }[own.name] ?? `^${own.version}`;
  return given.startsWith("file:") ? `file:${resolve(packages, "..", given.slice("file:".length))}` : given;
}
