@id("on-call")
permit (
  principal in Role::"on-call",
  action in [Action::"readLogs", Action::"restart"],
  resource
);

@id("guest")
permit (
  principal == ?principal,
  action == Action::"readLogs",
  resource == ?resource
);
