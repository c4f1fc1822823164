/** Tries every address of a name, without waiting long for any one (RFC 8305). */
import { messageOf } from "../../pipeline/messages/client_error.ts";
import { Fault } from "../errors.ts";
import { isIPv6 } from "./address.ts";
import { closeQuietly } from "./socket.ts";

// §5: the head start of each attempt.
const ATTEMPT_DELAY = 250;

export type Attempt = (address: string, signal: AbortSignal) => Promise<Deno.Conn>;

/** The first socket that opens. The other attempts are aborted, and their sockets closed. */
export function firstToConnect(
  addresses: string[],
  attempt: Attempt,
  signal: AbortSignal,
): Promise<Deno.Conn> {
  signal.throwIfAborted();
  if (addresses.length === 1) return attempt(addresses[0]!, signal);
  const { promise, resolve, reject } = Promise.withResolvers<Deno.Conn>();
  const untried = interleave(addresses);
  const running = new Set<AbortController>();
  const failures = new Map<string, unknown>();
  let timer: ReturnType<typeof setTimeout> | undefined;

  const stop = () => {
    clearTimeout(timer);
    signal.removeEventListener("abort", abort);
    for (const controller of running) controller.abort();
    running.clear();
  };
  const abort = () => (stop(), reject(signal.reason));
  const startNext = () => {
    clearTimeout(timer);
    const address = untried.shift()!;
    const controller = new AbortController();
    running.add(controller);
    if (untried.length > 0) timer = setTimeout(startNext, ATTEMPT_DELAY);
    attempt(address, controller.signal).then((socket) => {
      if (!running.delete(controller)) return closeQuietly(socket);
      stop();
      resolve(socket);
    }, (error) => {
      if (!running.delete(controller)) return;
      failures.set(address, error);
      if (untried.length > 0) return startNext();
      if (running.size > 0) return;
      stop();
      reject(allFailed(failures));
    });
  };
  signal.addEventListener("abort", abort);
  startNext();
  return promise;
}

/** §4: the two families take turns, so that one that is broken costs one delay. */
function interleave(addresses: string[]): string[] {
  const leads = (address: string) => isIPv6(address) === isIPv6(addresses[0]!);
  const others = addresses.filter((address) => !leads(address));
  return addresses.filter(leads).flatMap((address) => [address, ...others.splice(0, 1)])
    .concat(others);
}

function allFailed(failures: Map<string, unknown>): unknown {
  const errors = [...failures.values()];
  const why = [...failures]
    .map(([address, error]) =>
      `${address}: ${error instanceof Fault ? error.why : messageOf(error)}`
    )
    .join("; ");
  const fault = errors.find((error) => error instanceof Fault);
  return fault ? new Fault(fault.code, why) : new AggregateError(errors, why);
}
