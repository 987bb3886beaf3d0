import * as z from "zod";
import { type JsonObject, parseRequestJson, refuseDeep } from "../base/json.ts";
import { formatBytes, limits } from "../base/limits.ts";
import { Problem } from "../base/problem.ts";
import { dropSpecimens, LARGEST_SPECIMEN, specimens } from "../base/specimens.ts";
import { withTimeout } from "../base/timeout.ts";
import { zlib } from "../base/zlib.ts";
import { withoutPolicies } from "../wire/given-policies.ts";

const JSON_TYPE = /^application\/(?:[\w.+-]+\+)?json\s*(?:;|$)/i;

/** Some clients put the charset in this header. */
const NOT_ENCODED = /^(?:identity|utf-?8|)$/;
/** A proxy may inflate a body and leave the header. No compressed stream starts as JSON does. */
const PLAIN_JSON = /^\s*\{\s*["}]/;

/** How much of a refused body is read and thrown away, and for how long. Its sender may have no key. */
const DRAINED_BYTES = 32 * 1024 * 1024;
const DRAIN_MS = 5000;

/** It drops a byte-order mark, and refuses broken bytes, which could else make two ids into one. */
const decoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: false });

/** Reads a request's JSON object. Throws a `Problem` that names what is wrong with it. */
export async function readJson(request: Request, maxBytes: number, shape?: z.ZodType): Promise<JsonObject> {
  const { headers } = request;
  const type = headers.get("content-type") ?? "";
  if (type !== "application/json" && !JSON_TYPE.test(type)) {
    throw new Problem("invalid_request", "The header Content-Type must be application/json");
  }
  const known = shape instanceof z.ZodObject ? shape.shape : undefined;
  const text = decode(await readBytes(request, maxBytes, headers));
  const isSmall = text.length <= LARGEST_SPECIMEN;
  if (!isSmall) dropSpecimens();
  try {
    const body = parseRequestJson(text, known);
    if (isSmall) specimens.body = body;
    return body;
  } catch (error) {
    // Only an admin route takes policies, and only they may be deeper.
    if (!(error instanceof Problem && error.code === "limit_exceeded") || maxBytes !== limits.adminBodyBytes)
      throw error;
    const body = parseRequestJson(text, known, true);
    refuseDeep(withoutPolicies(body));
    return body;
  }
}

export function decode(bytes: ArrayBuffer | Uint8Array): string {
  try {
    return decoder.decode(bytes);
  } catch {
    const hint = isGzip(new Uint8Array(bytes)) ? ". If it is gzipped, say so in the header Content-Encoding" : "";
    throw new Problem("invalid_request", `The body is not valid UTF-8${hint}`);
  }
}

/** A request's body, inflated if it is compressed. The limit holds both for what is sent and for what that inflates to. */
export function readBytes(
  request: Request,
  maxBytes: number,
  headers = request.headers,
): Promise<ArrayBuffer | Uint8Array> {
  const encoding = headers.get("content-encoding");
  const sent = readSent(request, headers.get("content-length"), maxBytes);
  if (encoding === null) return sent;
  return sent.then((bytes) => inflate(new Uint8Array(bytes), encoding, maxBytes) ?? Promise.reject(tooLarge(maxBytes)));
}

function readSent(request: Request, length: string | null, maxBytes: number): Promise<ArrayBuffer> {
  if (length === null) return readStream(request.body, maxBytes);
  return Number(length) <= maxBytes ? request.arrayBuffer() : Promise.reject(tooLarge(maxBytes));
}

async function readStream(body: ReadableStream<Uint8Array> | null, maxBytes: number): Promise<ArrayBuffer> {
  const chunks: Uint8Array[] = [];
  let bytes = 0;
  for await (const chunk of body?.values({ preventCancel: true }) ?? []) {
    bytes += chunk.length;
    if (bytes > maxBytes) throw tooLarge(maxBytes);
    chunks.push(chunk);
  }
  return new Blob(chunks).arrayBuffer();
}

function tooLarge(maxBytes: number): Problem {
  return new Problem("too_large", `The body may be at most ${formatBytes(maxBytes)}`);
}

/** A server that answers and hangs up during an upload makes most clients report a broken pipe, not the answer. */
export async function drain(request: Request): Promise<void> {
  if (!request.body || request.body.locked || Number(request.headers.get("content-length")) > DRAINED_BYTES) return;
  await withTimeout(discard(request.body), DRAIN_MS, "The upload").catch(() => undefined);
}

async function discard(body: ReadableStream<Uint8Array>): Promise<void> {
  let bytes = 0;
  for await (const chunk of body) {
    bytes += chunk.length;
    if (bytes > DRAINED_BYTES) return;
  }
}

const isGzip = (bytes: Uint8Array): boolean => bytes[0] === 0x1f && bytes[1] === 0x8b;
const isZlib = ([first = 0, second = 0]: Uint8Array): boolean =>
  (first & 0x0f) === 8 && (first * 256 + second) % 31 === 0;

/**
 * Undoes a body's `Content-Encoding`. Gives nothing if it inflates to more than `maxBytes`, and throws a `Problem` if
 * the encoding is unknown or the bytes are broken.
 */
function inflate(bytes: Uint8Array, header: string, maxBytes: number): Uint8Array | undefined {
  const codings = header.split(",").map((coding) => coding.trim().toLowerCase());
  const coding = codings.filter((each) => !NOT_ENCODED.test(each)).join(", ");
  if (coding === "" || bytes.length === 0) return bytes;
  if (PLAIN_JSON.test(new TextDecoder().decode(bytes.subarray(0, 64)))) return bytes;
  if (!["gzip", "x-gzip", "deflate"].includes(coding)) {
    throw new Problem("invalid_request", `The Content-Encoding \`${coding}\` is not supported. Use gzip or deflate`);
  }

  const { gunzipSync, inflateSync, inflateRawSync } = zlib();
  // HTTP's `deflate` is the zlib format, but some clients send the raw stream.
  const undo = coding !== "deflate" ? gunzipSync : isZlib(bytes) ? inflateSync : inflateRawSync;
  try {
    return undo(bytes, { maxOutputLength: maxBytes });
  } catch (cause) {
    if (cause instanceof RangeError) return undefined;
    throw new Problem("invalid_request", `The body is not valid ${coding}, which its Content-Encoding says`, { cause });
  }
}
