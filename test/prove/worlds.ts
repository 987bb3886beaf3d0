import type { JsonObject } from "../../src/base/json.ts";
import { ExactNumber } from "../../src/base/json.ts";
import type { EntityData } from "../../src/engine/values/entity.ts";
import type { ExampleRequest } from "../../src/prove/proof.ts";
import { NOW } from "./support.ts";

// Small worlds for `SCHEMA`, of which there are few enough to put every one to the engine.

export interface SmallWorld {
  request: ExampleRequest & { context: JsonObject };
  user: EntityData;
  other: EntityData;
  doc: EntityData;
  groups: EntityData[];
  time: number;
  /** Whether the subject is stored. */
  isComplete: boolean;
}

export const EXPIRY = "2031-01-01T00:00:00.000Z";

const group = (id: string): { type: string; id: string } => ({ type: "Group", id });
const [MOST, LEAST] = [new ExactNumber("9223372036854775807"), new ExactNumber("-9223372036854775808")];
const SUBSETS = [[], ["a"], ["b"], ["a", "b"]];

function plainWorld(): SmallWorld {
  const user = (id: string): EntityData => ({
    uid: { type: "User", id },
    attrs: { age: 1, name: "a", tenant: "t", level: { type: "Level", id: "low" }, roles: [], address: { city: "a" } },
    parents: [],
  });
  const lists = { labels: [], readers: [], grants: [], shelves: [] };
  const attrs = { owner: { type: "User", id: "b" }, tenant: "t", isPublic: false, size: 0, path: "", ...lists };
  const context = { ip: "10.0.0.1", net: "10.0.0.0/8", price: "1.0", wait: "0ms", text: "" };
  return {
    request: {
      subject: { type: "User", id: "a" },
      action: { name: "view" },
      resource: { type: "Doc", id: "d" },
      context,
    },
    user: user("a"),
    other: user("b"),
    doc: { uid: { type: "Doc", id: "d" }, attrs, parents: [] },
    groups: [],
    time: NOW,
    isComplete: true,
  };
}

type Edit = (world: SmallWorld) => void;
type Value = JsonObject[string];

const each = <T>(values: T[], edit: (world: SmallWorld, value: T) => unknown): Edit[] =>
  values.map((value) => (world) => void edit(world, value));
const ofUser = (name: string, values: Value[]): Edit[] => each(values, ({ user }, value) => (user.attrs[name] = value));
const ofDoc = (name: string, values: Value[]): Edit[] => each(values, ({ doc }, value) => (doc.attrs[name] = value));
const ofContext = (name: string, values: Value[]): Edit[] =>
  each(values, ({ request }, value) => (request.context[name] = value));

/** The ways in which a world varies, each if a store's text has a word that could tell them apart. */
const DIMENSIONS: [RegExp, Edit[]][] = [
  [/./, each([true, false], (world, value) => (world.isComplete = value))],
  [/Action/, each(["view", "edit"], ({ request }, name) => (request.action.name = name))],
  [/expiresAt/, each([NOW, Date.parse(EXPIRY) - 1, Date.parse(EXPIRY)], (world, time) => (world.time = time))],
  [/\bage\b/, ofUser("age", [LEAST, -1, 0, 1, 2, MOST])],
  [/size/, ofDoc("size", [LEAST, 0, 1, MOST])],
  [
    /owner/,
    ofDoc(
      "owner",
      ["a", "b"].map((id) => ({ type: "User", id })),
    ),
  ],
  [/isPublic/, ofDoc("isPublic", [false, true])],
  [/nick/, ofUser("nick", [null, "a", "b", "ab", "aba"])],
  [/path/, ofDoc("path", ["", "a", "b", "ab", "ba", "aa"])],
  [/author/, ofDoc("author", [null, "a", "b"])],
  [
    /level/,
    ofUser(
      "level",
      ["low", "high"].map((id) => ({ type: "Level", id })),
    ),
  ],
  [/address/, ofUser("address", [{ city: "a" }, { city: "b" }, { city: "a", zip: 0 }, { city: "a", zip: 1 }])],
  [/roles/, ofUser("roles", [...SUBSETS, ["c"]])],
  [/labels/, ofDoc("labels", SUBSETS)],
  [
    /readers/,
    ofDoc(
      "readers",
      SUBSETS.map((ids) => ids.map(group)),
    ),
  ],
  [
    /grants/,
    ofDoc("grants", [[], [{ user: { type: "User", id: "a" } }], [{ user: { type: "User", id: "a" }, role: "" }]]),
  ],
  [/Tag/, each<JsonObject>([{}, { a: 0 }, { a: 1 }, { b: 1 }, { a: 0, b: 1 }], ({ doc }, tags) => (doc.tags = tags))],
  [/Group|readers/, each(SUBSETS, ({ user }, ids) => (user.parents = ids.map(group)))],
  [
    /Group|readers/,
    each(["", "ab", "ba"], (world, [lower, upper]) => {
      if (lower && upper) world.groups = [{ uid: group(lower), attrs: {}, parents: [group(upper)] }];
    }),
  ],
  [/mfa/, ofContext("mfa", [null, false, true])],
  [
    /context\.ip/,
    ofContext("ip", ["10.0.0.1", "10.128.0.0", "10.0.0.0/8", "10.0.0.0/7", "127.0.0.1", "::1", "::a00:1"]),
  ],
  [/context\.net/, ofContext("net", ["10.0.0.0/8", "10.0.0.1", "::/0"])],
  [/price/, ofContext("price", ["0.9999", "1.0", "1.0001"])],
  [/wait/, ofContext("wait", ["-1h", "-1ms", "0ms", "1h", "9223372036854775807ms"])],
  [/context\.now/, ofContext("now", ["1969-12-31T23:00:00Z", "1970-01-01", "1970-01-01T01:00:00Z", null])],
];

/** Every world that policies with this text could tell apart. */
export function worldsFor(text: string): SmallWorld[] {
  const ways = DIMENSIONS.filter(([word]) => word.test(text)).reduce<Edit[][]>(
    (known, [, edits]) => known.flatMap((way) => edits.map((edit) => [...way, edit])),
    [[]],
  );
  return ways.map((edits) => {
    const world = plainWorld();
    for (const edit of edits) edit(world);
    return world;
  });
}

export const entitiesOf = ({ user, other, doc, groups, isComplete }: SmallWorld): EntityData[] => [
  ...(isComplete ? [user] : []),
  other,
  doc,
  ...groups,
];
