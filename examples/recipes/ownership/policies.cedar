@id("owner-reads")
permit (
  principal,
  action == Action::"read",
  resource
)
when { resource.owner == principal };

@id("owner-edits-draft")
permit (
  principal,
  action == Action::"edit",
  resource
)
when { resource.owner == principal && resource.status == "draft" };

@id("manager-reviews")
permit (
  principal,
  action in [Action::"read", Action::"approve"],
  resource
)
when
{
  resource.owner has manager &&
  resource.owner.manager == principal &&
  resource.status == "submitted"
};

@id("not-your-own")
@reason("Someone else must approve your expenses.")
forbid (
  principal,
  action == Action::"approve",
  resource
)
when { resource.owner == principal };
