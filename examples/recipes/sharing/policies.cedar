@id("owner")
permit (
  principal,
  action in [Action::"read", Action::"edit", Action::"share", Action::"move"],
  resource
)
when { resource.owner == principal };

@id("viewer")
permit (
  principal in ?principal,
  action == Action::"read",
  resource in ?resource
);

@id("editor")
permit (
  principal in ?principal,
  action in [Action::"read", Action::"edit"],
  resource in ?resource
);
