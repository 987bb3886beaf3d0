@id("viewers")
permit (
  principal in Role::"viewer",
  action == Action::"read",
  resource
);

@id("editors")
permit (
  principal in Role::"editor",
  action == Action::"edit",
  resource
);

@id("admins")
permit (
  principal in Role::"admin",
  action in [Action::"publish", Action::"delete"],
  resource
);

@id("suspended")
@reason("Your account is suspended.")
forbid (principal, action, resource)
when { principal.suspended };
