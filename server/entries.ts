/** The modules that Workers and subprocesses start from. */

/** The npm build has the same files in the same places, as JavaScript. */
function entry(path: string): string {
  const extension = new URL(import.meta.url).pathname.endsWith(".js") ? "js" : "ts";
  return new URL(`./${path}.${extension}`, import.meta.url).href;
}

export const workerEntry = (): string => entry("worker/main");
export const spawnerEntry = (): string => entry("pool/thread/spawner_main");
export const processEntry = (): string => entry("pool/process/main");

/** Never called. It puts the entries in the module graph, so that `deno cache` fetches them. */
export function nameEntries(): Promise<unknown>[] {
  return [
    import("./worker/main.ts"),
    import("./pool/thread/spawner_main.ts"),
    import("./pool/process/main.ts"),
  ];
}
