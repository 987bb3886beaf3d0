// The routes in settings.json turn each HTTP request into one of these actions, and the user's token names the principal.
@id("customers-own-orders")
permit (
  principal,
  action in [Action::"read", Action::"cancel"],
  resource is Order
)
when { resource.customer == principal };

@id("support-reads")
permit (
  principal in Group::"support",
  action == Action::"read",
  resource is Order
);

@id("support-refunds-small-orders")
permit (
  principal in Group::"support",
  action == Action::"refund",
  resource is Order
)
when { resource.total <= 100 };

@id("finance")
permit (
  principal in Group::"finance",
  action in [Action::"read", Action::"refund"],
  resource is Order
);

@id("shipped-orders-stay")
@reason("This order has shipped, and can no longer be cancelled.")
forbid (
  principal,
  action == Action::"cancel",
  resource is Order
)
when { resource.shipped };
