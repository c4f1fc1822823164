/** The modules that Workers and subprocesses start from. */

function entry(path: string): string {
  // In the npm build this code is in a chunk at the root, and the entries are JavaScript.
  const isSource = new URL(import.meta.url).pathname.endsWith(".ts");
  return new URL(isSource ? `./${path}.ts` : `./server/${path}.js`, import.meta.url).href;
}

export const workerEntry = (): string => entry("worker/main");
export const processEntry = (): string => entry("process/main");

/** Never called. It puts the entries in the module graph, so that `deno cache` fetches them. */
export function nameEntries(): Promise<unknown>[] {
  return [import("./worker/main.ts"), import("./process/main.ts")];
}
