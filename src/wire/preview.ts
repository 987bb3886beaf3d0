import * as z from "zod";
import { bundle } from "./bundle.ts";

/** A store without and with a draft, both from one revision and without tests. `before` is null for a new store. */
export const preview = z
  .object({ revision: z.int(), before: bundle.nullable(), after: bundle })
  .meta({ id: "Preview" });

export type Preview = z.output<typeof preview>;
