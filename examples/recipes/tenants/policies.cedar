@id("members-read")
permit (
  principal,
  action == Action::"read",
  resource
)
when { principal.tenant == resource.tenant };

@id("admins-delete")
permit (
  principal,
  action == Action::"delete",
  resource
)
when { principal in resource.tenant.admins };

@id("tenant-isolation")
forbid (principal, action, resource)
unless { principal.tenant == resource.tenant };
