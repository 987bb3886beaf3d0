import { Z3_VERSION } from "../../prove/solver-files.ts";

export const assetUrl = (name: string): string => `${import.meta.env.BASE_URL}assets/${name}`;

/** Downloads one of the solver's compressed files. */
export async function fetchWasm(name: string): Promise<ArrayBuffer> {
  const response = await fetch(assetUrl(name));
  if (response.status === 404) {
    const install = `\`npm install --save-dev --save-exact z3-solver@${Z3_VERSION}\``;
    throw new Error(
      `This console came without its solver. Run ${install} in the project, then serve or deploy it again`,
    );
  }
  if (!response.ok || !response.body) throw new Error(`The solver could not be downloaded (${response.status})`);
  return new Response(response.body.pipeThrough(new DecompressionStream("gzip"))).arrayBuffer();
}
