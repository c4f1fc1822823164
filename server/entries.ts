/** The modules that Workers and subprocesses start from. workers.ts names them for `deno cache`. */

/** The npm build has the same files in the same places, as JavaScript. */
function entry(path: string): string {
  const [, extension] = /\/server\/entries\.([jt]s)$/.exec(new URL(import.meta.url).pathname) ?? [];
  if (extension) return new URL(`./${path}.${extension}`, import.meta.url).href;
  throw new Error(
    "Cannot start Workers from a bundle, because they load Bulkhead's own files: bundle only the " +
      'app, or leave Bulkhead out with deno bundle --external "@bulkhead/http*"',
  );
}

export const workerEntry = (): string => entry("worker/main");
export const spawnerEntry = (): string => entry("pool/thread/spawner_main");
export const processEntry = (): string => entry("pool/process/main");
