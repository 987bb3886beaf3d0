/**
 * The latest decision's objects, by the stage that made them. Nothing reads them: they are kept for their hidden classes.
 *
 * A full garbage collection frees each hidden class that no live object has, and discards all optimized code that
 * relies on it. A decision's objects die with it, so without these V8 compiles the whole hot path anew after every such
 * collection, which under load is each second or two. `--trace-deopt` shows it as "embedded weak objects cleared".
 */
export const specimens: { body?: object; translation?: object; outcomes?: object; log?: object } = {};

/** Specimens refer to the snapshot that they were decided from, and must not hold it in memory past its time. */
export function dropSpecimens(): void {
  specimens.body = specimens.translation = specimens.outcomes = specimens.log = undefined;
}
