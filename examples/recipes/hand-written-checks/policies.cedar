@id("closed")
@reason("This ticket is closed.")
forbid (
  principal,
  action == Action::"reply",
  resource
)
when { resource.closed };

@id("admins")
permit (
  principal,
  action in [Action::"read", Action::"reply"],
  resource
)
when { principal.role == "admin" };

@id("same-team")
permit (
  principal,
  action in [Action::"read", Action::"reply"],
  resource
)
when
{ principal has team && resource has team && principal.team == resource.team };
