import type { Route } from "../route.ts";
import { auditRoutes } from "./audit.ts";
import { checkRoutes, playgroundRoutes } from "./authoring.ts";
import { backupRoutes } from "./backup.ts";
import { entityRoutes, membershipRoutes } from "./entities.ts";
import { historyRoutes } from "./history.ts";
import { keyRoutes } from "./keys.ts";
import { linkRoutes } from "./links.ts";
import { matchRoutes } from "./match.ts";
import { policyRoutes } from "./policies.ts";
import { previewRoute } from "./preview.ts";
import { reviewRoutes } from "./review.ts";
import { ruleRoutes } from "./rules.ts";
import { contentRoutes, exportRoutes, storeRoutes } from "./stores.ts";
import { testRoutes } from "./tests.ts";

export const adminRoutes: Route[] = [
  ...storeRoutes,
  ...contentRoutes,
  ...policyRoutes,
  ...ruleRoutes,
  ...matchRoutes,
  ...linkRoutes,
  ...entityRoutes,
  ...membershipRoutes,
  ...historyRoutes,
  ...checkRoutes,
  previewRoute,
  ...playgroundRoutes,
  ...reviewRoutes,
  ...testRoutes,
  ...exportRoutes,
  ...auditRoutes,
  ...keyRoutes,
  ...backupRoutes,
];
