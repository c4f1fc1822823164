import type { Flow } from "../../flow.ts";
import type { Layer } from "../../types.ts";
import { checkFunction } from "../../util/checks.ts";
import { checkChoice, checkKeys } from "../../util/options.ts";
import { queuedConsole } from "../../util/queued_console.ts";
import { observe } from "./observe.ts";

/** Options for {@linkcode accessLog}. */
export interface AccessLogOptions {
  /**
   * The form of a line.
   * @default {"text"}
   */
  format?: "text" | "json";
  /**
   * Takes each line, without a line break. By default lines go to the console. On a listener they
   * queue for it, and are dropped once 4 MiB wait, so that a slow reader never delays a request.
   */
  write?: (line: string) => void;
}

/**
 * Writes one line for each exchange, when its body has ended. The query is left out, since it
 * often holds secrets.
 *
 * @example
 * ```ts
 * import { accessLog, pipeline } from "@bulkhead/http";
 *
 * export default pipeline().use(accessLog({ format: "json" })).to(() => new Response("hello"));
 * ```
 */
export function accessLog(options: AccessLogOptions = {}): Layer {
  checkKeys("accessLog", options, ["format", "write"]);
  const json = checkChoice("format", options.format ?? "text", ["text", "json"]) === "json";
  const write = checkFunction("write", options.write ?? ((line) => console.log(line)));
  // A Worker may be ended at any moment, with whatever it has queued.
  const writeServed = options.write ??
    ("WorkerGlobalScope" in globalThis ? write : queuedConsole.log);

  return function accessLog(request, next, context) {
    const flow = context as Flow;
    // Read now: `Deno.serve` forgets these once it has the response.
    const { method, url } = request;
    const address = flow.served ? flow.remoteAddr : undefined;
    const client = address && ("hostname" in address ? address.hostname : address.transport);
    const time = new Date().toISOString();
    const [, scheme, host, path] = /^([\w+]+:\/\/)?(?:[^/?#]*@)?([^/?#]*)([^?#]*)/.exec(url)!;
    const target = flow.served ? path! : `${scheme}${host}${path}`;

    return observe(next, flow, ({ status, duration, ...outcome }) => {
      // A server drops or cancels the body that a HEAD was answered with.
      const dropped = method === "HEAD" && outcome.state !== "failed" && status !== 499;
      const { bytes, state } = dropped ? { bytes: 0, state: "ended" } : outcome;
      const ms = Math.round(duration * 10) / 10;
      const requestId = flow.knownRequestId;
      const line = json
        ? JSON.stringify({
          time,
          client,
          method,
          target,
          status,
          bytes,
          duration: ms,
          state,
          requestId,
        })
        : `${time} ${client ?? "-"} ${method} ${
          JSON.stringify(target)
        } ${status} ${bytes} ${ms}ms ` +
          `${state} ${requestId ?? "-"}`;
      (flow.served ? writeServed : write)(printable(line));
    });
  };
}

/** Escapes what JSON does not and a terminal may act on: C1 controls, separators, bidi marks. */
export function printable(line: string): string {
  return line.replace(/[^ -~]/g, (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, "0")}`);
}
