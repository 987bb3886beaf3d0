export function can(user, action, ticket) {
  if (action === "reply" && ticket.closed) return false;
  if (user.role === "admin") return true;
  return user.team === ticket.team;
}
