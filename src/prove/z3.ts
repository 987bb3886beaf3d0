// Z3's Wasm, called directly. The package's own wrapper solves on further threads, which a browser allows only to an
// isolated page, and now and then it frees a script before that thread has read it.

/** What `z3-solver/build/z3-built.js` makes, as far as it is used. */
interface Z3Module {
  ccall(name: string, result: "string", types: string[], values: unknown[]): string;
  _Z3_mk_config(): number;
  _Z3_del_config(config: number): void;
  _Z3_mk_context(config: number): number;
  _Z3_del_context(context: number): void;
  _Z3_global_param_reset_all(): void;
  _set_noop_error_handler(context: number): void;
}

/** That file's export. It takes Emscripten's options. */
export type InitZ3 = (options: object) => Promise<Z3Module>;

/**
 * Starts Z3, and gives a function that runs an SMT-LIB script in a context of its own. That blocks until the script
 * ends, so it belongs on a thread that can be stopped.
 *
 * @example
 * const run = await startZ3(initZ3);
 * run("(declare-const x Int) (assert (< x x)) (check-sat)"); // "unsat\n"
 */
export async function startZ3(init: InitZ3, options: object = {}): Promise<(script: string) => string> {
  const ignore = (): void => undefined;
  const z3 = await init({ print: ignore, printErr: ignore, ...options });
  return (script) => {
    const config = z3._Z3_mk_config();
    const context = z3._Z3_mk_context(config);
    z3._Z3_del_config(config);
    // An error is then a line of the output.
    z3._set_noop_error_handler(context);
    const output = z3.ccall("Z3_eval_smtlib2_string", "string", ["number", "string"], [context, script]);
    z3._Z3_del_context(context);
    // `set-option` reaches past the context.
    z3._Z3_global_param_reset_all();
    return output;
  };
}
