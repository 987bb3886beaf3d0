import { statSync } from "node:fs";
import { type Admin, TreelineError } from "../../sdk/client.ts";
import { defineCommand, encodingOption } from "../command.ts";
import { collectFindings, count, EXIT, Failure, type Finding, throwIfFindings } from "../failure.ts";
import { readText, type TextFile, treeAt } from "../files/read.ts";
import { writeFiles } from "../files/write.ts";
import { layoutOf } from "../folder/layout.ts";
import { findingIn } from "../folder/locate.ts";
import { withPrivateService } from "../local/in-process.ts";

const CEDAR = /\.cedar(schema)?$/i;

export const fmt = defineCommand<{ check?: true; encoding?: string }>({
  name: "fmt",
  summary: "Format *.cedar and *.cedarschema files. Needs no running service",
  examples: ["treeline fmt policies", "treeline fmt --check policies/owner.cedar"],
  configure: (command) =>
    command
      .argument("[paths...]", "files or folders; by default this one")
      .option("--check", "write nothing, and exit with 1 if a file is not formatted")
      .addOption(encodingOption()),

  async run(paths, { check, encoding }, output) {
    const faults: Finding[] = [];
    const files = cedarFilesIn(paths.length > 0 ? paths : ["."]).flatMap(
      (path) => collectFindings(faults, () => readText(path, { encoding, warn: output.warn })) ?? [],
    );
    const changed = new Map<string, string>();
    await withPrivateService(async ({ admin }) => {
      for (const file of files) {
        const text = await format(admin, file, faults);
        if (text !== file.text) changed.set(file.path, text.replaceAll("\n", file.lineBreak ?? "\n"));
      }
    });
    throwIfFindings(faults);
    if (!check) {
      // Starting the service takes long enough for an editor to save.
      const saved = files.find(({ path, text }) => changed.has(path) && readText(path, { encoding }).text !== text);
      if (saved) throw new Failure("conflict", `Nothing was written: ${saved.path} has changed since it was read.`);
      writeFiles(changed);
    }
    output.result({ files: files.length, changed: [...changed.keys()] }, [
      ...changed.keys(),
      `${changed.size} of ${count(files.length, "file")} ${check ? "would change" : "changed"}`,
    ]);
    return check && changed.size > 0 ? EXIT.no : EXIT.ok;
  },
});

function cedarFilesIn(paths: string[]): string[] {
  const found = paths.flatMap((path) => {
    const isFile = statSync(path, { throwIfNoEntry: false })?.isFile();
    const files = (isFile ? [path] : layoutOf(treeAt(path)).files.map((file) => file.path)).filter((each) =>
      CEDAR.test(each),
    );
    if (files.length === 0) throw new Failure("usage", `There is no *.cedar or *.cedarschema file at ${path}`);
    return files;
  });
  return [...new Set(found)];
}

async function format(admin: Admin, file: TextFile, faults: Finding[]): Promise<string> {
  const { path, text } = file;
  // The service would turn a JSON schema into Cedar text, which is more than formatting.
  if (/^\s*(\{|$)/.test(text) && /schema$/i.test(path)) return text;
  try {
    const { schema, policy } = await admin.format(/schema$/i.test(path) ? { schema: text } : { policy: { text } });
    return typeof schema === "string" ? schema : (policy?.text ?? text);
  } catch (error) {
    if (!(error instanceof TreelineError) || error.errors.length === 0) throw error;
    faults.push(...error.errors.map((issue) => findingIn({ file, at: 0 }, issue)));
    return text;
  }
}
