import { type KeyPair, serveRenewable } from "../../pipeline/deno/renewable_tls.ts";
import type { Target } from "../../pipeline/types.ts";
import type { Accept, Listener, ListenOptions } from "../listener/adapters/adapter.ts";
import { listenOnDeno } from "../listener/adapters/deno.ts";
import { checkServeOptions, type ServeOptions } from "../options.ts";
import type { Server } from "../listener/server.ts";
import { startServer } from "../start_server.ts";
import { describe } from "../wire/log.ts";
import { cannotListen, failureText } from "./failure.ts";

export interface Listening {
  readonly server: Server;
  /** Gives new connections another certificate. Undefined if it has none, or cannot. */
  readonly renew: ((pair: KeyPair) => void) | undefined;
}

/** As `serve`, with errors that name the mend, and a socket file that comes and goes with it. */
export async function listen(target: Target, given: ServeOptions): Promise<Listening> {
  const options = checkServeOptions(given);
  const { path, hostname, port, cert } = options;
  let listener!: Listener;
  try {
    if (path) await removeIfStale(path);
    const server = await startServer(target, options, cert ? "https" : "http", async (accept) => {
      const open = options.adapter === "node"
        ? (await import("../listener/adapters/node.ts")).listenOnNode
        : cert
        ? listenRenewably
        : listenOnDeno;
      return listener = await open(options, accept);
    });
    if (path) addEventListener("unload", () => server.state === "closed" || remove(path));
    return { server, renew: cert ? listener.renew : undefined };
  } catch (error) {
    if (cert && /key|certificate|pem|tls/i.test(failureText(error))) throw unusablePair(error);
    if (path) throw cannotListen(error, path, ["--socket", "--socket"]);
    throw cannotListen(error, `${hostname}:${port}`, ["--port", "--host"]);
  }
}

/** The two are known to belong together, so what Deno objects to is their kind. */
export function unusablePair(error: unknown): Error {
  return new Error(
    `Cannot use --cert with --key: ${failureText(error)}; Deno takes an X.509 version 3 ` +
      "certificate, with a key of RSA from 2048 bits, ECDSA or Ed25519",
  );
}

function listenRenewably(options: ListenOptions, accept: Accept): Listener {
  const onFault = (error: unknown) =>
    options.logger.error(`The listener failed, and starts again: ${describe(error)}`);
  let renew: Listener["renew"];
  const listener = listenOnDeno(options, accept, (tcp, handler) => {
    const server = serveRenewable(tcp as typeof tcp & KeyPair, handler, onFault);
    renew = server?.renew;
    return server ?? Deno.serve(tcp, handler);
  });
  return { ...listener, renew };
}

/** A process that was killed leaves its socket's file, which nothing answers on. */
async function removeIfStale(path: string): Promise<void> {
  try {
    if (Deno.lstatSync(path).isSocket) (await Deno.connect({ transport: "unix", path })).close();
  } catch (error) {
    if (error instanceof Deno.errors.ConnectionRefused) remove(path);
  }
}

function remove(path: string): void {
  try {
    Deno.removeSync(path);
  } catch { /* Listening says so if it matters. */ }
}
