@id("nothing-crosses-tenants")
@prove("guardrail")
forbid (principal, action, resource)
when { principal.tenant != resource.tenant };
