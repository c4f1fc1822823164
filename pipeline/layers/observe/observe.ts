import type { Flow } from "../../flow.ts";
import { follow, type Outcome } from "../../messages/body.ts";
import { isHttpError } from "../../messages/http_error.ts";
import { statusOf } from "../../messages/replay.ts";
import { report } from "../../standalone.ts";

/** One exchange, once its body has ended. */
export interface Observation extends Outcome {
  /** 499 if the caller left before the head; 0 if a call failed without one. */
  status: number;
  /** Milliseconds from the request's head to the end of the response. */
  duration: number;
}

const KNOWN_METHODS = /^(GET|HEAD|POST|PUT|DELETE|CONNECT|OPTIONS|TRACE|PATCH|QUERY)$/;

/** A method as a label. A client can make up any number of them. */
export function methodLabel(method: string): string {
  return KNOWN_METHODS.test(method) ? method : "_OTHER";
}

/** Runs the part below, and calls `done` once, however it ends. Errors go on as they were. */
export function observe(
  run: () => Promise<Response>,
  flow: Flow,
  done: (exchange: Observation) => void,
): Promise<Response> {
  const start = performance.now();
  const end = (status: number, outcome: Outcome) => {
    try {
      done({ ...outcome, status, duration: performance.now() - start });
    } catch (error) {
      report("Cannot record an exchange", error);
    }
  };
  return run().then(
    // What is no Response is the server's to refuse, with a 500.
    (response) =>
      follow(
        response,
        (outcome) => end(response instanceof Response ? response.status : 500, outcome),
        undefined,
        flow,
      ),
    (reason) => {
      // A server answers 500 for an error that only holds another service's response.
      const status = flow.served && !isHttpError(reason) ? undefined : statusOf(reason);
      if (status === undefined && flow.signal.aborted) {
        end(499, { state: "cancelled", reason, bytes: 0 });
      } else end(status ?? (flow.served ? 500 : 0), { state: "failed", reason, bytes: 0 });
      throw reason;
    },
  );
}
