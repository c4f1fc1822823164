/** Deno's `setTimeout`, taken before the app's is watched, so that it is not taken for the app's work. */
export const setOwnTimeout: typeof setTimeout = globalThis.setTimeout;
