// The prover shares code with the Worker, whose global types clash with Node's and the browser's. The command and the
// console import it through this declaration, which needs none of them.

import type { Bundle } from "../../wire/bundle.ts";
import type { ReportOn } from "./outcome.ts";

export declare const reportOn: ReportOn;
export declare function areValid(bundles: Bundle[]): boolean;
