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
