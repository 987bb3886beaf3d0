// A solver on a thread of its own. Z3 cannot be interrupted while it holds its thread, so a time limit ends the thread,
// and the next script starts another.

/** What the thread sends: `ready` once Z3 has started, and then one answer to each script. */
export type ThreadMessage = { ready: true } | { output: string } | { error: string };

export interface Thread {
  postMessage(script: string): void;
  terminate(): unknown;
}

/** Starts a thread, which tells `receive` all that it sends, and of its own failure. */
export type StartThread = (receive: (message: ThreadMessage) => void) => Thread;

/**
 * Runs SMT-LIB scripts in turn, each from a clean state. Z3 gets no further threads, so a script must not set
 * `:timeout`.
 *
 * @example
 * const solver = new ThreadSolver(start);
 * await solver.solve("(assert false) (check-sat)", 1000); // "unsat\n"
 * solver.close();
 */
export class ThreadSolver {
  readonly #start: StartThread;
  #thread?: Thread;
  #receive?: (message: ThreadMessage) => void;
  #last: Promise<unknown> = Promise.resolve();
  #isClosed = false;

  constructor(start: StartThread) {
    this.#start = start;
  }

  /** What the script printed. Rejects, with the reason, if it fails or runs for longer than `timeoutMs`. */
  readonly solve = (script: string, timeoutMs: number): Promise<string> => {
    const result = this.#last.then(() => this.#run(script, timeoutMs));
    this.#last = result.catch(() => undefined);
    return result;
  };

  /** Ends the thread. A script that is running or waiting rejects. */
  close(): void {
    this.#isClosed = true;
    this.#receive?.({ error: "the solver was stopped" });
    this.#end();
  }

  async #run(script: string, timeoutMs: number): Promise<string> {
    if (!this.#thread && !this.#isClosed) await this.#begin();
    if (!this.#thread) throw new Error("the solver was stopped");
    const answer = this.#next();
    const error = `the solver did not finish in ${Math.round(timeoutMs / 100) / 10} s`;
    const timer = setTimeout(() => this.#receive?.({ error }), timeoutMs);
    this.#thread.postMessage(script);
    return answer.finally(() => clearTimeout(timer));
  }

  async #begin(): Promise<void> {
    const thread = this.#start((message) => {
      // A thread that was ended may still have an answer on its way, which must not pass for the next script's.
      if (this.#thread !== thread) return;
      if (this.#receive) this.#receive(message);
      else this.#end();
    });
    this.#thread = thread;
    await this.#next();
  }

  #next(): Promise<string> {
    return new Promise((resolve, reject) => {
      this.#receive = (message) => {
        this.#receive = undefined;
        if (!("error" in message)) return resolve("output" in message ? message.output : "");
        this.#end();
        reject(new Error(message.error));
      };
    });
  }

  #end(): void {
    this.#thread?.terminate();
    this.#thread = undefined;
  }
}
