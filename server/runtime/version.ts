/** The first release with Web Locks, by which a pool learns that a thread has ended. */
const OLDEST = [2, 9] as const;

/** Throws on a Deno that is too old, which would otherwise fail with no word of why. */
export function checkDenoVersion(version: string = Deno.version.deno): void {
  const [major = 0, minor = 0] = version.split(".").map(Number);
  if (major > OLDEST[0] || (major === OLDEST[0] && minor >= OLDEST[1])) return;
  throw new Error(
    `Cannot start Workers on Deno ${version}: Bulkhead needs Deno ${OLDEST.join(".")} or later; ` +
      "run deno upgrade",
  );
}

/** What to warn of on a Deno that runs Bulkhead, but whose `Deno.serve` has a known fault. */
export function serveProblem(version: string = Deno.version.deno): string | undefined {
  if (!/^2\.9\.[0-5]\b/.test(version)) return undefined;
  return `On Deno ${version} an upload can hang once its response has begun: Bulkhead needs ` +
    "Deno 2.9.6 or later; run deno upgrade";
}
