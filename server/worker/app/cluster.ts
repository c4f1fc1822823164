import { subscribe } from "node:diagnostics_channel";
import type { ExitWorker } from "../exit.ts";

/**
 * The children of `node:cluster` would take the port, outside any Worker, and each Worker would
 * start its own. The channel tells of one before it starts, and saves loading that module to patch it.
 */
export function refuseCluster(exit: ExitWorker): void {
  subscribe("tracing:child_process.spawn:start", (message) => {
    const { env, envPairs } =
      (message as { options: { env?: object; envPairs?: string[] } }).options;
    if (!(MARK in Object(env)) && !envPairs?.some((pair) => pair.startsWith(`${MARK}=`))) return;
    exit(
      "cluster.fork(), but Bulkhead starts the app's copies itself: give it the module that " +
        "listens, or leave the fork out, and set their number with --workers (max)",
      1,
    );
  });
}

/** What `node:cluster` puts in a child's environment. */
const MARK = "NODE_UNIQUE_ID";
