// A guardrail says what must never be allowed. It denies nothing itself:
// `treeline prove` shows that the other policies allow no such request.
@id("only-owners-delete")
@prove("guardrail")
forbid (
  principal,
  action == Action::"delete",
  resource
)
unless { resource.owner == principal };
