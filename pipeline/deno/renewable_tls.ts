/**
 * `Deno.serve` for a certificate that can be replaced. Deno fixes a listener's certificate, and stops
 * a server only together with its connections. So this accepts connections itself and serves each on
 * its own, and a renewal is a second listener on the same socket, which refuses no client.
 */
import { Timer } from "../util/timer.ts";

type ServeConnection = (
  connection: Deno.Conn,
  signal: AbortSignal,
  handler: Deno.ServeHandler,
  onError: Deno.ServeOptions["onError"],
  onListen: () => void,
) => { finished: Promise<void> };

export interface KeyPair {
  cert: string;
  key: string;
}

export interface RenewableServer {
  readonly addr: Deno.NetAddr;
  readonly finished: Promise<void>;
  /** If it throws, the old certificate stays. */
  renew(pair: KeyPair): void;
}

/** After a failed accept, as when descriptors have run out. */
const RETRY_MS = 100;

/**
 * Undefined on a Deno that is laid out otherwise. A process may have one such server for an address
 * as it was asked for, port 0 included: a second would share its socket.
 */
export function serveRenewable(
  options: Deno.ServeTcpOptions & KeyPair,
  handler: Deno.ServeHandler,
  onFault: (error: unknown) => void,
): RenewableServer | undefined {
  const serveConnection: ServeConnection | undefined = Reflect
    .get(Deno, Reflect.get(Deno, "internal"))?.serveHttpOnConnection;
  if (typeof serveConnection !== "function") return undefined;
  const connections = new Map<AbortController, Promise<void>>();
  const closed = Promise.withResolvers<unknown>();
  const retry = new Timer();
  let current: Deno.TlsListener | undefined = listenShared(options);
  const addr = current.addr;

  function serve(connection: Deno.Conn): void {
    if (!current) return connection.close();
    const abort = new AbortController();
    const { finished } = serveConnection!(connection, abort.signal, handler, options.onError, skip);
    // A connection fails through its client, as with a bad handshake.
    connections.set(abort, finished.catch(skip).then(() => void connections.delete(abort)));
  }

  async function acceptFrom(listener: Deno.TlsListener): Promise<void> {
    try {
      while (listener === current) serve(await listener.accept());
    } catch (error) {
      if (listener !== current) return;
      onFault(error);
      retry.set(RETRY_MS, () => acceptFrom(listener));
    }
  }

  options.signal?.addEventListener("abort", () => {
    current?.close();
    current = undefined;
    retry.clear();
    for (const abort of connections.keys()) abort.abort();
    closed.resolve(Promise.all(connections.values()));
  });
  acceptFrom(current);
  return {
    addr,
    finished: closed.promise.then(skip),
    renew(pair) {
      const old = current;
      if (!old) return;
      current = listenShared({ ...options, ...pair, ...options.reusePort && { port: addr.port } });
      acceptFrom(current);
      old.close();
    },
  };
}

function skip(): void {}

/**
 * Listeners that Deno opens as `loadBalanced`, as for `deno serve --parallel`, share one socket.
 * `Deno.listenTls` does not pass that option on, so its native side is left to inherit it. Where that
 * fails, a renewal finds the address in use. With `reusePort` the system does the sharing.
 */
function listenShared(options: Deno.ServeTcpOptions & KeyPair): Deno.TlsListener {
  const { hostname, port = 8000, reusePort, tcpBacklog, cert, key } = options;
  const alpnProtocols = ["h2", "http/1.1"];
  const given = { hostname, port, reusePort, tcpBacklog, cert, key, alpnProtocols };
  Reflect.defineProperty(Object.prototype, "loadBalanced", {
    value: !reusePort,
    configurable: true,
  });
  try {
    return Deno.listenTls(given);
  } finally {
    Reflect.deleteProperty(Object.prototype, "loadBalanced");
  }
}
