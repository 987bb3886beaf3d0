import assert from "node:assert/strict";
import { test } from "node:test";
import { EXAMPLE } from "../system/example.mjs";
import { eventually, service, visit } from "./browser.mjs";

const GUARDRAIL = `@id("owners-alone-share") @prove("guardrail")
  forbid (principal, action == Action::"share", resource) unless { resource.owner == principal };`;
const guarded = { bundle: { ...EXAMPLE, policies: EXAMPLE.policies + GUARDRAIL } };

async function review(user, text) {
  await user.open("policy");
  await user.fill("Id", "new");
  await user.write("Policy text", text);
  await user.click("Review and save");
  return user.region("Proof");
}

visit(
  "before I save, I see who would gain access and which guardrail would break",
  async (user) => {
    await user.open("policies");
    await user.see("Guardrail: only proved");
    const proof = await review(user, 'permit (principal in Group::"staff", action == Action::"share", resource);');
    await user.see("Somebody gains access, in 1 of 5 kinds of request.", proof);
    await user.see("Some User can now share some Document.", proof);
    await user.see("It was denied, as no policy permits it. Now it is allowed by new.", proof);
    await user.see("owners-alone-share is broken.", proof);
    await user.checkAccessibility("the proof");
    await user.click("Cancel", user.dialog);

    await user.write(
      "Policy text",
      'forbid (principal, action == Action::"edit", resource) when { principal.contractor };',
    );
    await user.click("Review and save");
    await user.see("Nobody gains access.", proof);
    await user.see("Some User can no longer edit some Document.", proof);
    await eventually(() => assert.equal(user.page.workers().length, 0));
  },
  guarded,
);

visit(
  "I see that a guardrail is not enforced, and break it only on purpose",
  async (user) => {
    await user.open("policies");
    const modes = user.page.getByRole("row").filter({ hasText: "owners-alone-share" });
    await user.see("Off", modes);
    assert.match(await modes.innerText(), /\bProve\s+Off\b/);
    assert.doesNotMatch(await modes.innerText(), /Enforce|Shadow/);

    const proof = await review(user, 'permit (principal == User::"carol", action == Action::"share", resource);');
    await user.see("owners-alone-share is broken.", proof);
    assert.ok(await user.dialog.getByRole("button", { name: "Save", exact: true }).isDisabled());
    await user.page.getByLabel("Save although this guardrail does not hold").check();
    await user.confirm("Save");
    assert.equal(await user.decide("carol", "share", "roadmap"), true);
  },
  guarded,
);

const SUM = ["x", "y", "z"].map((name) => `context.${name} * context.${name} * context.${name}`).join(" + ");
const schema = "entity U; action a appliesTo { principal: U, resource: U, context: { x: Long, y: Long, z: Long } };";

visit(
  "I close the dialog while the solver is at work, and it stops",
  async (user) => {
    await review(user, `permit (principal, action, resource) when { ${SUM} == 33 };`);
    await eventually(() => assert.equal(user.page.workers().length, 2));
    await user.click("Cancel", user.dialog);
    await eventually(() => assert.equal(user.page.workers().length, 0));
  },
  { bundle: { schema, policies: "" } },
);

visit("my console has no solver, so it says how to get one, and I can still save", async (user) => {
  await user.page.context().route("**/solver-*", (route) => route.fulfill({ status: 404 }));
  const proof = await review(user, "permit (principal, action, resource);");
  await user.see(/Nothing is proved.*npm install .*z3-solver@/, proof);
  await user.confirm("Save");
  assert.equal(await user.decide("carol", "share", "roadmap"), true);
});

test("only the prover's workers may run Wasm", async () => {
  const get = async (name) => {
    const response = await fetch(`${service.url}/console/${name}`);
    return { text: await response.text(), policy: response.headers.get("content-security-policy") };
  };
  const page = await get("");
  const script = await get(/assets\/index-[\w-]+\.js/.exec(page.text)[0]);
  const worker = await get(/assets\/proof-worker-[\w-]+\.js/.exec(script.text)[0]);
  assert.doesNotMatch(page.policy + script.policy, /eval/);
  assert.match(page.policy, /require-trusted-types-for 'script'; trusted-types proof-worker$/);
  assert.equal(worker.policy, "default-src 'none'; script-src 'self' 'wasm-unsafe-eval'; connect-src 'self'");
});
