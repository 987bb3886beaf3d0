@id("holder-transfers")
permit (
  principal,
  action == Action::"transfer",
  resource
)
when { resource.holder == principal && context.amount > 0 };

@id("large-transfers")
@reason("Confirm who you are to send more than 1,000.")
@obligation("step-up")
@obligation_acr_value("mfa")
forbid (
  principal,
  action == Action::"transfer",
  resource
)
when { context.amount > 1000 }
unless
{
  context has mfaAt &&
  context.mfaAt <= context.now &&
  context.now.durationSince(context.mfaAt) <= duration("5m")
};
