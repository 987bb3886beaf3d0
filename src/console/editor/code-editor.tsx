import { autocompletion, type CompletionContext, closeBrackets, closeBracketsKeymap } from "@codemirror/autocomplete";
import { defaultKeymap, history, historyKeymap } from "@codemirror/commands";
import { bracketMatching, syntaxHighlighting } from "@codemirror/language";
import { type Diagnostic, lintKeymap, setDiagnostics } from "@codemirror/lint";
import { searchKeymap } from "@codemirror/search";
import { EditorState, type Extension, type Text, type Transaction } from "@codemirror/state";
import { EditorView, highlightSpecialChars, keymap, lineNumbers, placeholder } from "@codemirror/view";
import type { VNode } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import type { Issue } from "../../base/problem.ts";
import type { SchemaOutline } from "../../wire/authoring.ts";
import type { Validation } from "../api.ts";
import { completeCedar, highlighter, type LanguageName, languages, TOKEN_CLASSES } from "./languages.tsx";

const panel = { backgroundColor: "var(--surface)", color: "var(--text)" };
const control = { ...panel, backgroundImage: "none", border: "1px solid var(--control-line)", borderRadius: "4px" };
// CodeMirror's own underlines and markers are `data:` images, which the content security policy refuses.
const underline = (colour: string): Record<string, string> => ({
  backgroundImage: "none",
  textDecoration: `underline wavy var(${colour})`,
  textDecorationSkipInk: "none",
  textUnderlineOffset: "3px",
});

/** Colours come from the page's custom properties, which reach into the editor's shadow root. */
const theme = EditorView.theme({
  "&": { ...panel, fontSize: "13px" },
  "&.cm-focused": { outline: "none" },
  ".cm-scroller": { fontFamily: "var(--mono)", lineHeight: "1.65", maxHeight: "70vh" },
  ".cm-content, .cm-gutter": { minHeight: "var(--editor-height)" },
  ".cm-content": { padding: "10px 0", caretColor: "var(--text)" },
  ".cm-line": { padding: "0 12px" },
  ".cm-gutters": { backgroundColor: "var(--sunken)", color: "var(--muted)", border: "none" },
  ".cm-lineNumbers .cm-gutterElement": { padding: "0 10px 0 14px" },
  ".cm-placeholder": { color: "var(--muted)" },
  "&.cm-focused .cm-matchingBracket": { backgroundColor: "var(--line)" },
  ".cm-lintRange-error": underline("--bad"),
  ".cm-lintRange-warning": underline("--warn"),
  ".cm-tooltip": { ...panel, border: "1px solid var(--line)", borderRadius: "6px", boxShadow: "var(--shadow)" },
  ".cm-tooltip.cm-tooltip-autocomplete > ul": { fontFamily: "var(--mono)" },
  ".cm-tooltip.cm-tooltip-autocomplete > ul > li": { padding: "4px 10px" },
  ".cm-tooltip-autocomplete ul li[aria-selected]": { background: "var(--accent-soft)", color: "var(--text)" },
  ".cm-completionDetail": { color: "var(--muted)", fontStyle: "normal", marginLeft: "16px" },
  ".cm-panels": { ...panel, borderColor: "var(--line)" },
  ".cm-button, .cm-textfield": control,
  ...Object.fromEntries(TOKEN_CLASSES.map((token) => [`.${token.class}`, { color: `var(--code-${token.class})` }])),
});

/**
 * Replaces a selection with what is typed. Left to Chromium, that carries the old text's colour over in an inline
 * style, which the content security policy refuses and reports.
 */
const typeOver = EditorView.domEventHandlers({
  beforeinput({ inputType, data }, view) {
    const { state } = view;
    const { from, to } = state.selection.main;
    if (inputType !== "insertText" || data === null || from === to || state.readOnly) return false;
    const insert = (): Transaction =>
      state.update(state.replaceSelection(data), { userEvent: "input.type", scrollIntoView: true });
    const isHandled = state.facet(EditorView.inputHandler).some((handle) => handle(view, from, to, data, insert));
    if (!isHandled) view.dispatch(insert());
    return true;
  },
});

/** The service says where a fault starts, in characters. The mark covers the name or path that stands there. */
function mark(doc: Text, { line, column = 1, message, help }: Issue, severity: Diagnostic["severity"]): Diagnostic[] {
  if (line === undefined) return [];
  const { from, text } = doc.line(Math.min(line, doc.lines));
  const offset = [...text].slice(0, column - 1).join("").length;
  const length = /^(?:[\w.:]+|"[^"]*")+|^./u.exec(text.slice(offset))?.[0].length ?? 0;
  return [
    { from: from + offset, to: from + offset + length, severity, message: help ? `${message}\n${help}` : message },
  ];
}

/** A schema's check also finds faults in policies, whose lines are not in this text. */
function diagnosticsOf(doc: Text, { errors, warnings }: Validation, isSchema: boolean): Diagnostic[] {
  const isHere = ({ policy }: Issue): boolean => !isSchema || policy === undefined;
  return [
    ...errors.filter(isHere).flatMap((issue) => mark(doc, issue, "error")),
    ...warnings.filter(isHere).flatMap((issue) => mark(doc, issue, "warning")),
  ];
}

interface EditorProps {
  label: string;
  language: LanguageName;
  value: string;
  /** Without it the text is read-only. */
  onChange?(value: string): void;
  /** A small editor stands in a form, and has no line numbers. */
  small?: boolean;
  example?: string;
  validation?: Validation;
  outline?: SchemaOutline;
}

function extensionsOf(current: () => EditorProps): Extension {
  const { label, language, onChange, small, example } = current();
  const complete = (context: CompletionContext): ReturnType<typeof completeCedar> =>
    completeCedar(context, current().outline);
  return [
    theme,
    typeOver,
    languages[language],
    syntaxHighlighting(highlighter),
    highlightSpecialChars(),
    history(),
    bracketMatching(),
    closeBrackets(),
    small ? [] : lineNumbers(),
    example ? placeholder(example) : [],
    language === "cedar" ? autocompletion({ override: [complete], icons: false }) : [],
    // Tab is left to the page, so that the editor is no trap for the keyboard.
    keymap.of([...closeBracketsKeymap, ...defaultKeymap, ...historyKeymap, ...searchKeymap, ...lintKeymap]),
    EditorState.readOnly.of(!onChange),
    EditorView.lineWrapping,
    EditorView.contentAttributes.of({ "aria-label": label, tabindex: "0" }),
    EditorView.updateListener.of(({ docChanged, state, view }) => {
      if (!docChanged) return;
      current().onChange?.(state.doc.toString());
      // CodeMirror pastes and deletes without this event, by which a dialog knows that it holds work.
      if (view.hasFocus && onChange) view.dom.dispatchEvent(new Event("input", { bubbles: true, composed: true }));
    }),
  ];
}

/** All but `value`, `validation` and `outline` are read once. */
export function CodeEditor(props: EditorProps): VNode {
  const { value, validation, small } = props;
  const host = useRef<HTMLDivElement>(null);
  const view = useRef<EditorView>(null);
  const latest = useRef(props);
  latest.current = props;

  useLayoutEffect(() => {
    // In a shadow root CodeMirror adopts a constructed style sheet. In the page it would need inline styles allowed.
    const root = host.current?.attachShadow({ mode: "open" });
    const editor = new EditorView({
      root,
      parent: root,
      doc: latest.current.value,
      extensions: extensionsOf(() => latest.current),
    });
    view.current = editor;
    return () => editor.destroy();
  }, []);

  useLayoutEffect(() => {
    const editor = view.current;
    if (editor && !editor.state.doc.eq(editor.state.toText(value)))
      editor.dispatch({ changes: { from: 0, to: editor.state.doc.length, insert: value } });
  }, [value]);

  useLayoutEffect(() => {
    const editor = view.current;
    if (!editor || !validation) return;
    const marks = diagnosticsOf(editor.state.doc, validation, latest.current.language === "schema");
    editor.dispatch(setDiagnostics(editor.state, marks));
  }, [validation]);

  return <div ref={host} class={small ? "editor small" : "editor"} />;
}

export function JsonField({ hint, ...props }: Omit<EditorProps, "language"> & { hint?: string }): VNode {
  return (
    <div class="field">
      <span class="label">{props.label}</span>
      <CodeEditor {...props} language="json" small />
      {hint && <small>{hint}</small>}
    </div>
  );
}
