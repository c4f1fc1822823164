/**
 * Bulkhead: a server that gives each request its own Worker, a pooled client, and a pipeline
 * composer whose layers serve both. Importing it has no side effects.
 *
 * @module
 */
export * from "./client/mod.ts";
export * from "./pipeline/mod.ts";
export * from "./server/mod.ts";
