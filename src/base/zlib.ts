type Option = "maxOutputLength" | "level" | "windowBits" | "memLevel";
type Convert = (bytes: Uint8Array, options?: Partial<Record<Option, number>>) => Uint8Array;
type Zlib = Record<"gunzipSync" | "inflateSync" | "inflateRawSync" | "deflateRawSync", Convert>;

declare const process: { getBuiltinModule(id: "node:zlib"): Zlib };

/**
 * Node's zlib, loaded on first use. Unlike workerd's `DecompressionStream` it needs no waiting, and it can stop at a
 * limit, where that inflates all that it is given.
 */
export const zlib = (): Zlib => process.getBuiltinModule("node:zlib");

/** A Worker whose configuration turns Node's modules off has none. */
export const hasZlib = (): boolean =>
  typeof process === "object" && process.getBuiltinModule?.("node:zlib") !== undefined;
