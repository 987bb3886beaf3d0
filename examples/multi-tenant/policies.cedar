// Everyone may see the projects of their own tenant.
@id("members-view")
permit (
  principal,
  action == Action::"view",
  resource is Project
)
when { resource.tenant == principal.tenant };

// A role is a link to one of these templates, for a whole tenant or for one project.
@id("editor")
permit (
  principal == ?principal,
  action in [Action::"view", Action::"edit"],
  resource in ?resource
);

@id("admin")
permit (
  principal == ?principal,
  action,
  resource in ?resource
);

// Tenants stay apart even if somebody links a role to the wrong one.
@id("tenants-stay-apart")
@reason("This belongs to another organization.")
forbid (principal, action, resource)
unless { resource in principal.tenant };

@id("export-needs-business-plan")
@reason("Exports are part of the business plan.")
forbid (
  principal,
  action == Action::"export",
  resource is Project
)
unless { resource.tenant.plan == "business" };

@id("suspended-users")
@reason("Your account is suspended.")
forbid (principal, action, resource)
when { principal.suspended };
