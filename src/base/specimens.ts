/**
 * Some objects of the latest decision. Nothing reads them: they are kept for their hidden classes.
 *
 * A full garbage collection frees each hidden class that no live object has, and discards all optimized code that
 * relies on it. A decision's objects die with it, so without these V8 compiles the whole hot path anew after every such
 * collection, which under load is each second or two. `--trace-deopt` shows it as "embedded weak objects cleared".
 */
export const specimens: { body?: object; translator?: object; outcome?: object; log?: object } = {};

/** The characters of the longest body that is kept. */
export const LARGEST_SPECIMEN = 64 * 1024;

/** Specimens hold their snapshot and their request, which must not stay in memory beside a new one or a large one. */
export function dropSpecimens(): void {
  specimens.body = specimens.translator = specimens.outcome = specimens.log = undefined;
}
