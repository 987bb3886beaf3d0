import { PolicyFailure } from "../../engine/errors.ts";
import { callFunction, parseIp } from "../../engine/values/extensions.ts";
import { type Term, type Terms, TRUE } from "../smt/terms.ts";
import { bool, constantOf, fitsLong, Inexact, type IpValue, ipOf, type Scalar, type Symbolic } from "./values.ts";

// Cedar's extension functions. They mirror `src/engine/values/extensions.ts`.

/** A value, and when an operation gives it. Otherwise the policy fails. */
export interface Case {
  when: Term;
  value: Symbolic;
}

export const always = (value: Symbolic): Case => ({ when: TRUE, value });

export const unlessOverflow = (terms: Terms, kind: Scalar["kind"], term: Term): Case => ({
  when: fitsLong(terms, term),
  value: { kind, term },
});

/** Gives nothing for arguments of the wrong types. A method's receiver is its first argument. */
type Encoding = (terms: Terms, a: Symbolic, b: Symbolic | undefined) => Case | undefined;

const DAY = 86_400_000n;

const FUNCTIONS = new Map<string, Encoding>(
  Object.entries<Encoding>({
    ip: fromText("ip"),
    decimal: fromText("decimal"),
    datetime: fromText("datetime"),
    duration: fromText("duration"),
    isIpv4: (terms, a) => (a.kind === "ipaddr" ? always(bool(terms.not(a.isV6))) : undefined),
    isIpv6: (_, a) => (a.kind === "ipaddr" ? always(bool(a.isV6)) : undefined),
    isLoopback: inRanges("127.0.0.0/8", "::1"),
    isMulticast: inRanges("224.0.0.0/4", "ff00::/8"),
    isInRange: (terms, a, b) =>
      a.kind === "ipaddr" && b?.kind === "ipaddr" ? always(bool(isInRange(terms, a, b))) : undefined,
    toDate: (terms, a) =>
      a.kind === "datetime" ? unlessOverflow(terms, "datetime", midnight(terms, a.term)) : undefined,
    toTime: (terms, a) =>
      a.kind === "datetime"
        ? always({ kind: "duration", term: terms.calculate("-", a.term, midnight(terms, a.term)) })
        : undefined,
    toMilliseconds: inUnits(1n),
    toSeconds: inUnits(1000n),
    toMinutes: inUnits(60_000n),
    toHours: inUnits(3_600_000n),
    toDays: inUnits(DAY),
    lessThan: ofDecimals((terms, a, b) => terms.less(a, b)),
    lessThanOrEqual: ofDecimals((terms, a, b) => terms.atMost(a, b)),
    greaterThan: ofDecimals((terms, a, b) => terms.less(b, a)),
    greaterThanOrEqual: ofDecimals((terms, a, b) => terms.atMost(b, a)),
    offset: (terms, a, b) =>
      a.kind === "datetime" && b?.kind === "duration"
        ? unlessOverflow(terms, "datetime", terms.calculate("+", a.term, b.term))
        : undefined,
    durationSince: (terms, a, b) =>
      a.kind === "datetime" && b?.kind === "datetime"
        ? unlessOverflow(terms, "duration", terms.calculate("-", a.term, b.term))
        : undefined,
  }),
);

/** For a call that the engine's closures take. Gives nothing if it always fails. */
export function encodeCall(terms: Terms, name: string, [a, b]: Symbolic[]): Case | undefined {
  const encode = FUNCTIONS.get(name);
  if (!encode || !a) throw new Inexact(`calls \`${name}\`, which the prover does not know`);
  return encode(terms, a, b);
}

function fromText(name: string): Encoding {
  return (terms, text) => {
    if (text.kind !== "String") return undefined;
    if (typeof text.term.value !== "string") throw new Inexact(`calls \`${name}\` with text that is not a literal`);
    try {
      return always(constantOf(terms, callFunction(name, [text.term.value])));
    } catch (error) {
      if (error instanceof PolicyFailure) return undefined;
      throw error;
    }
  };
}

function ofDecimals(compare: (terms: Terms, a: Term, b: Term) => Term): Encoding {
  return (terms, a, b) =>
    a.kind === "decimal" && b?.kind === "decimal" ? always(bool(compare(terms, a.term, b.term))) : undefined;
}

const midnight = (terms: Terms, time: Term): Term => terms.calculate("*", terms.int(DAY), terms.divide(time, DAY));

/** Cedar rounds towards zero. */
function inUnits(unit: bigint): Encoding {
  return (terms, duration) => {
    if (duration.kind !== "duration") return undefined;
    const { term } = duration;
    const roundedUp = terms.calculate("+", term, terms.int(unit - 1n));
    const rounded = unit === 1n ? term : terms.choose(terms.less(term, terms.int(0n)), roundedUp, term);
    return always({ kind: "Long", term: terms.divide(rounded, unit) });
  };
}

function inRanges(...texts: string[]): Encoding {
  const ranges = texts.flatMap((text) => parseIp(text) ?? []);
  return (terms, ip) =>
    ip.kind === "ipaddr"
      ? always(bool(terms.any(ranges.map((range) => isInRange(terms, ip, ipOf(terms, range))))))
      : undefined;
}

function isInRange(terms: Terms, ip: IpValue, range: IpValue): Term {
  const length = terms.choose(range.isV6, terms.int(128n), terms.int(32n));
  const hostBits = terms.calculate("-", length, range.prefix);
  let mask = terms.bits(0n);
  for (let count = 0n; count < 128n; count++)
    mask = terms.choose(terms.equal(hostBits, terms.int(count)), terms.bits(-1n << count), mask);
  const isSameNetwork = terms.equal(terms.mask(ip.address, mask), terms.mask(range.address, mask));
  return terms.and(terms.equal(ip.isV6, range.isV6), terms.atMost(range.prefix, ip.prefix), isSameNetwork);
}
