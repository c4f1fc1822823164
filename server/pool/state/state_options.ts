/** What `isolation: "single"` and `affinity` make of a pool's other options. */
import { badOption } from "../../../pipeline/util/options.ts";

interface Given {
  isolation?: string;
  affinity?: unknown;
  min?: number;
  max?: number;
  spare?: number;
}

export function sharesWorkers(isolation: string | undefined): boolean {
  return isolation === "shared" || isolation === "auto" || isolation === "single";
}

/** The defaults of a pool that has a fixed number of Workers. */
export function fixedSize({ isolation, affinity, min, max }: Given): object {
  // Every stream and socket of the app is in the one Worker.
  if (isolation === "single") return { min: 1, max: 1, spare: 0, reserve: 0, concurrency: 10_000 };
  if (affinity === undefined) return {};
  const size = max ?? min ?? navigator.hardwareConcurrency;
  return { min: size, max: size, spare: 0 };
}

export function checkStateOptions(given: Given): void {
  const { isolation, affinity } = given;
  if (isolation === "single") {
    for (const name of ["min", "max"] as const) {
      if ((given[name] ?? 1) === 1) continue;
      throw badOption(name, given[name], '1 with isolation "single", which has one Worker');
    }
  }
  if (affinity !== undefined) {
    if (affinity !== "cookie" && typeof affinity !== "function") {
      throw badOption("affinity", affinity, '"cookie", or a function that gives a request\'s key');
    }
    if (isolation !== "shared") {
      throw new TypeError('Invalid option affinity: it needs isolation "shared"');
    }
  }
  if (given.spare && (isolation === "single" || affinity !== undefined)) {
    throw badOption("spare", given.spare, "0 in a pool with a fixed number of Workers");
  }
}
