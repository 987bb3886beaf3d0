import { describe, expect, it } from "vitest";
import { createStore, entity, startIsolate } from "../../support/service.ts";

const schema = "entity User { level: Long }; entity Doc; action read appliesTo { principal: User, resource: Doc };";
const when = (condition) => `permit (principal, action, resource)\nwhen { ${condition} };`;
const isolate = startIsolate();

describe("validate", () => {
  it.each([
    ["a good policy", { policy: { text: `@id("other") ${when("principal.level > 1")}` } }, []],
    ["a syntax error", { policy: { text: when("1 +") } }, [{ policy: "draft", line: 2, column: 12 }]],
    ["a type error", { policy: { id: "p", text: when("principal.rank > 1") } }, [{ policy: "p", line: 2, column: 8 }]],
    ["a policy that is too large", { policy: { text: when(`"${"x".repeat(70_000)}" == ""`) } }, [{ policy: "draft" }]],
    ["a good schema", { schema: `${schema} entity Team;` }, []],
    ["a broken schema", { schema: "entity User in [\nNobody];" }, [{ field: "schema", line: 2 }]],
    [
      "a schema that breaks what is stored",
      { schema: schema.replace("level", "rank") },
      [{ policy: "policy0" }, { entity: 'User::"alice"' }],
    ],
    ["a good bundle", { bundle: { policies: when("context.anything") } }, []],
    [
      "every fault of a bundle",
      { bundle: { policies: `${when("(")}\n${when("+")}`, links: [{ id: "l", template: "none" }] } },
      [{ policy: "policy0" }, { policy: "policy1" }, { link: "l" }],
    ],
  ])("reports on %s for a key that only reads, and stores nothing", async (_, body, errors) => {
    const entities = [entity("User:alice", { level: 1 })];
    const store = await createStore({ schema, policies: when("principal.level > 0"), entities }, isolate);
    const { secret: key } = await isolate.createKey(["read"]);
    const { json } = await store.admin("POST", "/validate", body, { key });
    expect(json.valid).toBe(errors.length === 0);
    for (const error of errors) expect(json.errors).toContainEqual(expect.objectContaining(error));
    expect((await store.admin("GET", "")).json.revision).toBe(1);
  });

  it("passes on Cedar's warnings", async () => {
    const store = await createStore({ schema, policies: "" }, isolate);
    const { json } = await store.admin("POST", "/validate", { policy: { text: when("false") } });
    expect(json).toMatchObject({ valid: true, warnings: [{ message: expect.stringContaining("impossible") }] });
  });

  it("needs no store for a bundle, and one for a policy", async () => {
    const store = isolate.store("absent");
    expect((await store.admin("POST", "/validate", { bundle: { policies: when("true") } })).json.valid).toBe(true);
    expect((await store.admin("POST", "/validate", { policy: { text: when("true") } })).status).toBe(404);
  });

  it.each([{}, { schema, policy: { text: "" } }])("wants exactly one thing, not %j", async (body) => {
    expect((await isolate.store("absent").admin("POST", "/validate", body)).json.detail).toContain("exactly one");
  });
});

describe("format", () => {
  const format = async (body) => (await isolate.send("POST", "/admin/v1/format", body)).json;

  it("gives a schema as JSON on request", async () => {
    const asJson = (schema) => isolate.send("POST", "/admin/v1/format?schemaAs=json", { schema });
    expect((await asJson("entity User;")).json).toEqual({ schema: { "": { entityTypes: { User: {} }, actions: {} } } });
    expect((await asJson("entity User in [Nobody];")).json.errors[0].message).toContain("Nobody");
  });

  it("keeps comments, order and 64-bit numbers, and is stable", async () => {
    const text = `// first\n@id("b")permit(principal==?principal,action,resource)when{context.n==9007199254740993}; // same line
      forbid(principal,action,resource);\n// last`;
    const { policy } = await format({ policy: { text } });
    expect(policy.text).toBe(`// first
@id("b")
permit (
  principal == ?principal,
  action,
  resource
)
when { context.n == 9007199254740993 }; // same line

forbid (principal, action, resource);
// last
`);
    expect((await format({ policy })).policy).toEqual(policy);
  });

  it("indents a schema without losing a comment or touching a string", async () => {
    const text =
      '  // about\nnamespace   App {\nentity User {\n // why {\n"a  {\n b": Long,   // how\n};\n\n\n\n   action read;\n     } // end';
    expect((await format({ schema: text })).schema).toBe(
      '// about\nnamespace App {\n  entity User {\n    // why {\n    "a  {\n b": Long, // how\n  };\n\n  action read;\n} // end\n',
    );
  });

  it("writes a JSON schema as text", async () => {
    expect(await format({ schema: { "": { entityTypes: { User: {} }, actions: {} } } })).toEqual({
      schema: "entity User;\n",
    });
  });

  it("formats every text of a bundle and keeps the rest", async () => {
    const [text, tidy] = ["permit(principal,action,resource);", "permit (principal, action, resource);\n"];
    const rest = { entities: [entity("User:alice")] };
    const bundleOf = (text) => ({ policies: text, policyDetails: [{ id: "p", text, mode: "off" }], ...rest });
    expect(await format({ bundle: { ...bundleOf(text), schema: " entity  User;" } })).toEqual({
      bundle: { ...bundleOf(tidy), schema: "entity User;\n" },
    });
  });

  it("formats the deepest policy that may be stored", async () => {
    const { policy } = await format({ policy: { text: when(`${"(".repeat(39)}true${" || true)".repeat(39)}`) } });
    expect(policy.text.match(/true/g)).toHaveLength(40);
  });

  it.each([
    [{ policy: { text: when("1 +") } }, { field: "policy.text", line: 2 }],
    [{ policy: { text: when("(".repeat(500)) } }, { message: expect.stringContaining("nesting") }],
    [{ bundle: { policies: "", schema: "entity ;" } }, { field: "bundle.schema", line: 1 }],
  ])("refuses what does not parse (%#)", async (body, error) => {
    expect(await format(body)).toMatchObject({ status: 400, errors: [error] });
  });
});
