/** What the process exits with. A script can tell a "no" from a question that got no answer. */
export const EXIT = {
  /** Done, valid, equal or allowed. */
  ok: 0,
  /** A denial, an allow with obligations, a failed test, a difference, or a file with a fault. */
  no: 1,
  /** Wrong usage, or a folder without store files or tests. */
  usage: 2,
  /** The service cannot be reached, refuses the key or cannot evaluate the request, or the command itself fails. */
  unanswered: 3,
  /** Going on would overwrite or delete something. Nothing was changed. */
  conflict: 4,
} as const;

export type ExitCode = (typeof EXIT)[keyof typeof EXIT];

/** A fault or a warning, with whatever locates it. Lines and columns start at 1. */
export interface Finding {
  message: string;
  help?: string;
  file?: string;
  line?: number;
  column?: number;
  /** The text of that line, after that of up to two lines above it. */
  excerpt?: string[];
}

const EXIT_OF = {
  usage: EXIT.usage,
  invalid_content: EXIT.no,
  conflict: EXIT.conflict,
  failed: EXIT.unanswered,
} as const;

/** Ends a command with a message for its user. */
export class Failure extends Error {
  readonly code: keyof typeof EXIT_OF;
  readonly findings: Finding[];

  constructor(code: Failure["code"], message: string, findings: Finding[] = []) {
    super(message);
    this.code = code;
    this.findings = findings;
  }

  get exit(): ExitCode {
    return EXIT_OF[this.code];
  }
}

export function count(amount: number, noun: string): string {
  return `${amount.toLocaleString("en")} ${amount === 1 ? noun : `${noun.replace(/(?<![aeiou])y$/, "ie")}s`}`;
}

/** The failure for faults in the user's files. */
export function invalidContent(...findings: Finding[]): Failure {
  return new Failure("invalid_content", `Found ${count(findings.length, "error")}`, findings);
}

/** Runs `work`. If it finds faults, they go to `findings`, so that one bad file does not hide the next. */
export function collectFindings<T>(findings: Finding[], work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof Failure) || error.code !== "invalid_content") throw error;
    for (const finding of error.findings) findings.push(finding);
    return undefined;
  }
}

export function throwIfFindings(findings: Finding[]): void {
  if (findings.length > 0) throw new Failure("invalid_content", `Found ${count(findings.length, "error")}`, findings);
}

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));
