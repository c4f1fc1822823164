/**
 * The server, which gives each request its own Worker.
 *
 * @module
 */
export type { Plugin, PluginHost, RunnerConfig } from "./cli/config/types.ts";
export { eventLoopLag, type EventLoopLagOptions } from "./cli/event_loop_lag.ts";
export type { AppOptions, ServeOptions } from "./options.ts";
export type { WorkersOptions } from "./pool/options.ts";
export { type Workers, workers, type WorkersStats } from "./workers.ts";
export { serve } from "./serve.ts";
export type { Server, ShutdownOptions, ShutdownResult } from "./listener/server.ts";
export { type Binding, type Bindings, bindings } from "./bindings.ts";
export { clientGone, type ListenerInfo, listenerOf } from "./listener_info.ts";
export type { Logger } from "./wire/log.ts";

export type { Context, ContextChanges, ContextInit } from "../pipeline/context.ts";
export type { Handler, Target, Transport } from "../pipeline/types.ts";
