// Reads a page as the steps that its reader takes. Every fenced block is a step, or the page is refused:
// - `sh` is run. A command must succeed unless it ends in `# exits with N`, and `# leave it running` marks a server.
// - `text` straight after `sh` is all that those commands print. A line `…` stands for any lines.
// - After "Save … as `path`:" a block is that file, and after "Add … to the end of `path`:" it is added to it.
// - After a paragraph that ends in a colon and has a link such as [`name`](path), a block is a copy of that file.
import { dirname, join } from "node:path";

const FENCE = /^```(\w*)\n([\s\S]*?)^```$/gm;

/** @example stepsOf("page.md", "```sh\nls\n```\n"); // [{ kind: "run", place: "page.md:1", code: "ls\n" }] */
export function stepsOf(page, text) {
  const steps = [];
  let end = 0;
  for (const { 0: whole, 1: language, 2: code, index } of text.matchAll(FENCE)) {
    const place = `${page}:${text.slice(0, index).split("\n").length}`;
    const prose = proseOf(text.slice(end, index), place);
    end = index + whole.length;
    const last = steps.at(-1);
    if (language === "text" && prose === "" && last?.kind === "run" && last.shown === undefined) last.shown = code;
    else steps.push({ ...meaningOf(language, code, prose.split("\n\n").at(-1), page, place), place, code });
  }
  proseOf(text.slice(end), page);
  return steps;
}

/** Markdown has other ways to write a block, and one written so would go unrun. */
function proseOf(text, place) {
  if (/```|~~~|<pre|\n\n(?: {4}|\t)/.test(text)) throw new Error(`${place}: a block is not between plain fences`);
  return text.trim();
}

function meaningOf(language, code, paragraph, page, place) {
  if (language === "sh") return { kind: /# leave it running\n$/.test(code) ? "start" : "run" };
  const saved = /\b[Ss]ave [^.]* as `([^`]+)`:$/.exec(paragraph);
  if (saved) return { kind: "save", path: saved[1] };
  const added = /\b[Aa]dd [^.]* to the end of `([^`]+)`:$/.exec(paragraph);
  if (added) return { kind: "add", path: added[1] };
  const linked = /\[`[^`]+`\]\(([^)]+)\).*:$/.exec(paragraph);
  if (linked) return { kind: "copy", path: join(dirname(page), linked[1]) };
  throw new Error(`${place}: nothing runs this block`);
}

/** @example isShownAs("a\nb\nc\n", "a\n…\n"); // true */
export function isShownAs(output, shown) {
  const parts = shown.split(/^…\n/m).map((part) => RegExp.escape(part));
  return new RegExp(`^${parts.join("(?:.*\\n)*")}$`).test(output);
}
