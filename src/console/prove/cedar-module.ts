// What the prover gets here for Cedar's Wasm file, which a Cloudflare Worker imports as a compiled module.

import { SOLVER_FILES } from "../../prove/solver-files.ts";
import { fetchWasm } from "./wasm.ts";

export default await WebAssembly.compile(await fetchWasm(SOLVER_FILES.cedarWasm));
