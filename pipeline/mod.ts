/**
 * The pipeline composer, whose layers serve both servers and clients.
 *
 * @module
 */
export type { Context, ContextChanges, ContextInit } from "./context.ts";
export { HttpError, type HttpErrorOptions } from "./http_error.ts";
export { type Key, key } from "./key.ts";
export { type Pipeline, pipeline } from "./pipeline.ts";
export { getTrailers, setTrailers, type TrailerSource } from "./trailers.ts";
export type { Handler, Layer, Target, Transport } from "./types.ts";
