/** What a flow does for itself when it runs without `serve()`: under `Deno.serve`, or in a caller. */
import { wholeBody } from "./deno/peek.ts";

/** Whether this is `Deno.serve`'s second argument. The sources of `serve()` have a signal. */
export function isServeInfo(init: object): init is Deno.ServeHandlerInfo {
  return "completed" in init && "remoteAddr" in init && !("signal" in init);
}

/** The signal of a `Deno.serve` request, less the abort that Deno adds after a success. */
export function servedSignal(request: Request, info: Deno.ServeHandlerInfo): AbortSignal {
  const controller = new AbortController();
  try {
    info.remoteAddr;
  } catch {
    // Deno has closed the request, and no longer says how it ended.
    return controller.signal;
  }
  const { signal } = request;
  if (signal.aborted) return signal;
  let succeeded = false;
  info.completed.then(() => succeeded = true, (error) => controller.abort(error));
  // Deno resolves `completed` just before that abort, so its reaction runs before this one.
  const abort = () => succeeded || controller.abort(signal.reason);
  signal.addEventListener("abort", () => queueMicrotask(abort), { once: true });
  return controller.signal;
}

/** Settles when a flow's result has, and its body has ended. It leaves the body as it is. */
export function endOf(result: () => Promise<unknown> | undefined): Promise<void> {
  // The result does not exist until the flow's first synchronous stretch has returned.
  const end = Promise.resolve().then(result).then(async (output) => {
    if (!(output instanceof Response)) return;
    if (output.bodyUsed ? output.body === null : wholeBody(output) !== undefined) return;
    const body = output.body;
    // The web API cannot watch a stream without locking it.
    const { finished } = await import("node:stream/promises");
    await finished(body as never);
  });
  end.catch(() => {});
  return end;
}

/** Logs a failure that has no caller left to be thrown to. */
export function report(what: string, error: unknown): void {
  console.error(`${what}:`, error);
}
