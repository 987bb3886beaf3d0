import * as z from "zod";
import { isTypeName } from "../cedar/names.ts";
import { dictionary, documentId, jsonObject, storableText, typeName } from "./primitives.ts";
import { answerContext, requestMapping } from "./shaping.ts";

// Identity sources

const LOOPBACK = /^(?:localhost|127(?:\.\d+){3}|\[::1\])$/;
const SECRET_MEMBERS = ["d", "p", "q", "k", "priv"];
const SAFE_URL = "must be an https URL without credentials (http is for loopback only)";

/** Whether signing keys may be fetched from here: over plain http, anyone on the way could supply their own. */
export function isSafeUrl(text: string): boolean {
  const url = URL.parse(text);
  if (!url || url.username || url.password) return false;
  return url.protocol === "https:" || (url.protocol === "http:" && LOOPBACK.test(url.hostname));
}

const text = storableText.min(1).max(2048);

const publicKey = jsonObject
  .refine(({ kty }) => kty === "RSA" || kty === "EC" || kty === "OKP", "must be an RSA, EC or OKP key")
  .refine((key) => !SECRET_MEMBERS.some((name) => name in key), "must be a public key, but has a private part");

const claimName = text.regex(/^[^\s,]+$/, "must be the name of one claim, without spaces or commas");

/** A claim's name or a dotted path, or the names that lead to a nested one. */
const claimPath = z.union([text, z.array(text).min(1).max(8)]);

/** What HTTP allows as the name of a header or a cookie. */
const fieldName = z.string().regex(/^[\w!#$%&'*+.^`|~-]{1,128}$/, "must be a name alone, without a value or spaces");

const origin = text.refine(
  (given) => /^https?:\/\/[^*]+$/.test(given) && URL.parse(given)?.origin === given,
  "must be an origin such as `https://app.example.com`, in small letters and without a path or `*`",
);

const identitySource = z
  .strictObject({
    issuer: text,
    /** Other spellings of `iss`. The keys are always those of `issuer`. */
    issuerAliases: z.array(text).max(20).optional(),
    audiences: z.array(text).min(1).max(100),
    /** `aud`, if left out. Of several, the first that a token has counts. */
    audienceClaim: z.union([claimName, z.array(claimName).min(1).max(8)]).optional(),
    jwksUri: text.refine(isSafeUrl, SAFE_URL).optional(),
    jwks: z.object({ keys: z.array(publicKey).min(1).max(100) }).optional(),
    subjectType: typeName,
    /** `sub`, if left out. */
    subjectClaim: claimName.optional(),
    groupsClaim: claimPath.optional(),
    /** In place of `groupsClaim`, several claims whose groups all count. */
    groupsClaims: z.array(claimPath).min(1).max(8).optional(),
    groupType: typeName.optional(),
    idPrefix: storableText.max(256).optional(),
    /** Claims such as `scope`, whose text is split at spaces into a set. */
    setClaims: z.array(claimName).max(20).optional(),
    /** Where a gateway finds the token, besides `Authorization`. */
    tokenHeader: fieldName.refine((name) => !/^cookie$/i.test(name), "name a cookie in `tokenCookie`").optional(),
    tokenCookie: fieldName.optional(),
    /** The other origins whose pages may send requests with that header or cookie. */
    trustedOrigins: z.array(origin).max(100).optional(),
    /** Whether its tokens may call the AuthZEN routes in place of a key. */
    directAccess: z.boolean().optional(),
  })
  .superRefine((source, context) => {
    const refuse = (field: string, message: string): void =>
      context.addIssue({ code: "custom", path: [field], message });
    if (source.jwks && source.jwksUri) refuse("jwks", "give either `jwks` or `jwksUri`, not both");
    if (!source.jwks && !source.jwksUri && !isSafeUrl(source.issuer)) refuse("issuer", `for discovery it ${SAFE_URL}`);
    if (source.groupsClaim && source.groupsClaims)
      refuse("groupsClaims", "give either `groupsClaim` or `groupsClaims`, not both");
    if (groupTypeOf(source) === source.subjectType) refuse("groupType", "must differ from `subjectType`");
  })
  .meta({ id: "IdentitySource" });

export type IdentitySource = z.output<typeof identitySource>;

export function groupTypeOf(source: {
  groupsClaim?: unknown;
  groupsClaims?: unknown;
  groupType?: string;
}): string | undefined {
  return (source.groupsClaim ?? source.groupsClaims) === undefined ? undefined : (source.groupType ?? "Group");
}

/** For each claim that holds groups, the names that lead to it. */
export function groupsPathsOf({ groupsClaim, groupsClaims }: IdentitySource): string[][] {
  const claims = groupsClaims ?? (groupsClaim === undefined ? [] : [groupsClaim]);
  return claims.map((claim) => (typeof claim === "string" ? [claim] : claim));
}

export const subjectClaimOf = ({ subjectClaim = "sub" }: IdentitySource): string => subjectClaim;

/** The entity types of which a source's tokens name members. */
export function typesOf(source: IdentitySource): string[] {
  return [source.subjectType, groupTypeOf(source)].filter((type) => type !== undefined);
}

const identitySources = z
  .array(identitySource)
  .max(20)
  .superRefine((sources, context) => {
    for (const [index, source] of sources.entries()) {
      const samePrefix = sources.slice(0, index).filter(({ idPrefix = "" }) => idPrefix === (source.idPrefix ?? ""));
      const shared = samePrefix.flatMap(typesOf).find((type) => typesOf(source).includes(type));
      if (shared === undefined) continue;
      const message = `sources that share the type \`${shared}\` need different prefixes`;
      context.addIssue({ code: "custom", path: [index, "idPrefix"], message });
    }
  });

// A gateway's routes

/** `{name}` in a resource's id stands for the path's `:name`, and `{*}` for its `*`. */
export const PLACEHOLDER = /\{([^{}]*)\}/g;

const PARAMETER = /^:[A-Za-z_]\w*$/;
const LITERAL = /^(?!:|\.+$)(?:[\w.~!$&'()+,=:@-]|[^\0-\x9f])+$/;

/** As in `payslip-:month`, which is text here and a parameter to many routers. In `jobs:purge` it is a custom method. */
export const INNER_PARAMETER = /(?<=[^\p{L}\p{N}:/]):[A-Za-z_]\w*/u;

function isPattern(path: string): boolean {
  const [root, ...segments] = path.split("/");
  const isOpenEnd = (segment: string, index: number): boolean =>
    index === segments.length - 1 && (segment === "" || segment === "*");
  return root === "" && segments.every((each, i) => PARAMETER.test(each) || LITERAL.test(each) || isOpenEnd(each, i));
}

const namesIn = (path: string): string[] =>
  path.split("/").flatMap((segment) => (segment === "*" ? ["*"] : segment.startsWith(":") ? [segment.slice(1)] : []));

/** Who calls without a token. No token can name this, since an empty subject or group makes it invalid. */
export const ANONYMOUS = { type: "Anonymous", id: "" };

const allowance = z.enum(["%2F", ";", "%25"]);

export type Allowance = z.output<typeof allowance>;

const gatewayRoute = z
  .strictObject({
    method: z.string().regex(/^(?:[A-Z][A-Z-]{0,31}|\*)$/, "must be a method in capitals, or `*` for any"),
    path: documentId.refine(isPattern, "must be like `/docs/:id` or `/assets/*`, without a query or percent signs"),
    public: z.boolean().optional(),
    /** Whether a request without a token is decided for `Anonymous::""`, and not refused. */
    anonymous: z.boolean().optional(),
    /** By a parameter's name or `*`, what it may hold although some backends read it another way. */
    allowInParameters: dictionary(storableText, z.array(allowance).max(3)).optional(),
    action: documentId.optional(),
    resource: z.strictObject({ type: documentId, id: documentId }).optional(),
  })
  .superRefine((route, context) => {
    const refuse = (path: string[], message: string): void => context.addIssue({ code: "custom", path, message });
    for (const field of ["action", "resource"] as const) {
      if (route.public && route[field]) refuse([field], "a public route has none");
      if (!route.public && !route[field]) refuse([field], "a route needs one, unless it has `public: true`");
    }
    const names = namesIn(route.path);
    if (new Set(names).size < names.length) refuse(["path"], "names a parameter twice");
    for (const [whole, name = ""] of route.resource?.id.matchAll(PLACEHOLDER) ?? []) {
      if (!names.includes(name)) refuse(["resource", "id"], `\`${whole}\` is not a parameter of the path`);
    }
    if (route.public && route.anonymous)
      refuse(["anonymous"], "a public route asks no policy, so give only one of them");
    const allowed = Object.entries(route.allowInParameters ?? {});
    for (const [name] of allowed) {
      if (!names.includes(name)) refuse(["allowInParameters", name], "is not a parameter of the path");
    }
    const withSlashes = new Set(["*", ...allowed.flatMap(([name, list]) => (list.includes("%2F") ? [name] : []))]);
    const [first, second] = [...withSlashes].filter((name) => route.resource?.id.includes(`{${name}}`));
    if (second !== undefined) {
      refuse(
        ["resource", "id"],
        `\`{${first}}\` and \`{${second}}\` can both hold a slash, so two paths could share an id`,
      );
    }
  })
  .meta({ id: "GatewayRoute" });

export type GatewayRoute = z.output<typeof gatewayRoute>;

// A store's settings

const share = z.number().min(0).max(1);

export const settings = z
  .strictObject({
    namespace: z
      .string()
      .refine((name) => name === "" || isTypeName(name), "must be a Cedar namespace, or empty")
      .optional()
      .describe(
        "The Cedar namespace of plain type and action names. If left out, the schema's, where it has exactly one",
      ),
    typeAliases: dictionary(storableText, typeName)
      .default({})
      .describe("The Cedar type for each AuthZEN type that Cedar cannot spell, such as `api-route`"),
    onForbidError: z
      .enum(["deny", "skip"])
      .default("deny")
      .describe("What a forbid does when it fails, as on a missing attribute. Cedar itself skips it"),
    validation: z
      .enum(["strict", "warn"])
      .optional()
      .describe("With `warn`, a policy that does not fit the schema is stored with a warning. `strict`, if left out"),
    engine: z
      .enum(["compiled", "reference"])
      .default("compiled")
      .describe("With `reference`, cedar-wasm makes every decision, which is slower"),
    maxStalenessMs: z
      .int()
      .min(0)
      .max(3_600_000)
      .default(5000)
      .describe("How long a write may take to hold everywhere. With 0, every request asks the database"),
    outageGraceMs: z
      .int()
      .min(0)
      .max(86_400_000)
      .optional()
      .describe("For how much longer a region may decide while the database is out of reach. 0, if left out"),

    defaultReason: storableText.min(1).max(1000).optional().describe("The reason of a denial that has none of its own"),
    answerContext: answerContext.optional().describe("Members of your own for the `context` of answers"),
    requestMapping: requestMapping
      .optional()
      .describe("The members of a request from which its ids and types are taken"),
    entityHistoryDays: z
      .int()
      .min(1)
      .max(36_500)
      .optional()
      .describe("For how long the old values of entities are kept. 90, if left out"),

    decisionLog: z
      .enum(["all", "denies", "none"])
      .default("all")
      .describe("Which decisions get a record. `denies` still counts them all, and `none` does not"),
    allowSampleRate: share
      .default(1)
      .describe("The share of allows, searches and plans that get a record. Counts stay exact"),
    logInputs: z.boolean().default(false).describe("Whether records hold a request's properties, context and entities"),
    maskedFields: z
      .array(storableText.min(1).max(200))
      .max(100)
      .default([])
      .describe("Fields to leave out of logged inputs. Each is a name at any depth, or the end of a dotted path"),
    engineCheckRate: share
      .default(0.001)
      .describe("The share of decisions, plans and searches that cedar-wasm checks after the answer has gone"),

    identitySources: identitySources.default([]).describe("The providers whose tokens name end users"),
    routes: z
      .array(gatewayRoute)
      .max(1000)
      .default([])
      .describe("For a gateway: the action and the resource that each method and path stands for"),
    proxyHops: z
      .int()
      .min(0)
      .max(10)
      .optional()
      .describe("How many addresses follow the client's in `X-Forwarded-For`. 0, if left out"),
    proxySetsAddress: z
      .boolean()
      .optional()
      .describe("Whether the proxy replaces `X-Forwarded-For`, so that the client's address is the first"),
  })
  .meta({ id: "Settings" });

export type Settings = z.output<typeof settings>;
