/** Makes the socket of a connection: TCP or unix, then a proxy's tunnel, then TLS. */
import { messageOf } from "../../pipeline/messages/client_error.ts";
import { MAX_DELAY } from "../../pipeline/util/options.ts";
import { asFault, Fault } from "../errors.ts";
import type { ClientSettings, Connector } from "../options.ts";
import { authorityOf } from "./address.ts";
import { type Attempt, firstToConnect } from "./happy_eyeballs.ts";
import { openHttpTunnel } from "./http_tunnel.ts";
import type { OriginRoute } from "./origin_route.ts";
import type { SocksProxy } from "./proxy.ts";
import { Resolver } from "./resolver.ts";
import { closeQuietly, type TlsSettings } from "./socket.ts";
import { openSocksTunnel } from "./socks.ts";

type ConnectTarget = Parameters<Connector>[0];

/** What a socket is for: any request, one that the peer wants over HTTP/1.1, or a tunnel. */
export type Purpose = "any" | "http/1.1" | "tunnel";

export interface Dialled {
  socket: Deno.Conn;
  /** Whether HTTP/2 is to be spoken on it. */
  h2: boolean;
}

/**
 * Rejects with a Fault, and leaves nothing open when it does. `signal` closes whatever is half made.
 * A socket for a `tunnel` speaks HTTP/1.1, and reaches the origin itself even through a proxy.
 */
export async function dial(
  route: OriginRoute,
  purpose: Purpose,
  signal: AbortSignal,
): Promise<Dialled> {
  const { settings, proxy } = route;
  const { caCerts, identity } = settings;
  const protocol = purpose === "any" ? settings.protocol : "http/1.1";
  let socket: Deno.Conn | undefined;
  let code: Fault["code"] = "CONNECT_FAILED";
  const close = () => socket && closeQuietly(socket);
  const adopt = (next: Deno.Conn) => {
    socket = next;
    signal.throwIfAborted();
    return next;
  };
  signal.addEventListener("abort", close);
  try {
    socket = adopt(await reach(route, signal));
    // A connector may have done the TLS of the first hop itself.
    let alpn = "handshake" in socket
      ? (await (socket as Deno.TlsConn).handshake()).alpnProtocol
      : undefined;
    if (proxy?.secure && alpn === undefined) {
      const tls = { hostname: proxy.hostname, caCerts, alpnProtocols: ["http/1.1"] };
      await secure(socket, tls, adopt);
    }
    if (proxy?.kind === "http" && (purpose === "tunnel" || !route.forward)) {
      const authority = authorityOf(route.address ?? route.hostname, route.port);
      adopt(await openHttpTunnel(socket, proxy, authority, settings.maxHeaderSize));
    }
    if (route.secure && (proxy || alpn === undefined)) {
      code = "TLS_FAILED";
      const hostname = settings.serverName ?? route.hostname;
      const alpnProtocols = protocol === "auto" ? ["h2", "http/1.1"] : [protocol];
      alpn = await secure(socket, { hostname, caCerts, alpnProtocols, identity }, adopt);
    }
    signal.throwIfAborted();
    const h2 = route.secure ? alpn === "h2" : protocol === "h2";
    if (protocol !== "auto" && h2 !== (protocol === "h2")) {
      throw new Fault(
        "TLS_FAILED",
        `ALPN chose ${alpn ?? "nothing"}, wanted ${protocol} (protocol)`,
      );
    }
    return { socket, h2 };
  } catch (error) {
    close();
    const via = proxy ? ` (through proxy ${proxy.origin})` : "";
    throw asFault(error) ?? new Fault(code, messageOf(error) + via, error);
  } finally {
    signal.removeEventListener("abort", close);
  }
}

/** A socket to an HTTP proxy if there is one, and otherwise one that leads to the origin. */
function reach(route: OriginRoute, signal: AbortSignal): Promise<Deno.Conn> {
  const { settings, proxy, port } = route;
  const { socketPath: path, resolver } = settings;
  const host = route.address ?? route.hostname;
  if (path !== undefined) return Deno.connect({ transport: "unix", path });
  if (!proxy) return open(settings, host, port, signal);
  if (proxy.kind === "http") return open(settings, proxy.hostname, proxy.port, signal);
  const attempt: Attempt = (host, signal) => throughSocks(route, proxy, host, signal);
  return proxy.kind === "socks5h"
    ? attempt(host, signal)
    : tryAddresses(resolver ?? new Resolver(), host, attempt, signal);
}

async function throughSocks(
  { settings, port }: OriginRoute,
  proxy: SocksProxy,
  host: string,
  signal: AbortSignal,
): Promise<Deno.Conn> {
  const socket = await open(settings, proxy.hostname, proxy.port, signal);
  const close = () => closeQuietly(socket);
  signal.addEventListener("abort", close);
  try {
    signal.throwIfAborted();
    await openSocksTunnel(socket, proxy, host, port);
    return socket;
  } catch (error) {
    close();
    throw error;
  } finally {
    signal.removeEventListener("abort", close);
  }
}

function open(
  { resolver, connector }: ClientSettings,
  host: string,
  port: number,
  signal: AbortSignal,
): Promise<Deno.Conn> {
  const attempt: Attempt = (hostname, signal) => connect(connector, { hostname, port, signal });
  return resolver ? tryAddresses(resolver, host, attempt, signal) : attempt(host, signal);
}

async function tryAddresses(
  resolver: Resolver,
  host: string,
  attempt: Attempt,
  signal: AbortSignal,
): Promise<Deno.Conn> {
  const addresses = await resolver.resolve(host, signal);
  try {
    return await firstToConnect(addresses, attempt, signal);
  } catch (error) {
    // The host may have moved.
    resolver.forget(host);
    throw error;
  }
}

async function connect(
  connector: Connector | undefined,
  target: ConnectTarget,
): Promise<Deno.Conn> {
  const socket = await (connector ? callConnector(connector, target) : connectTcp(target));
  if (typeof socket?.read !== "function") throw new TypeError("connector gave no Deno.Conn");
  try {
    (socket as Partial<Deno.TcpConn>).setNoDelay?.(true);
    (socket as Partial<Deno.TcpConn>).setKeepAlive?.(true);
  } catch { /* Reset already: the first read says so. */ }
  return socket;
}

function connectTcp(target: ConnectTarget): Promise<Deno.Conn> {
  // `Deno.connect` checks its signal once more after it has connected, and leaks the socket if that
  // throws. With this one it is still cancelled, but gives `dial` a socket that it made too late.
  const signal = Object.assign(AbortSignal.any([target.signal]), { throwIfAborted() {} });
  return Deno.connect({ ...target, signal });
}

/** What it waits for may not keep the process alive, and `connectTimeout` must get to fire. */
async function callConnector(connector: Connector, target: ConnectTarget): Promise<Deno.Conn> {
  const alive = setTimeout(() => {}, MAX_DELAY);
  const release = () => clearTimeout(alive);
  target.signal.addEventListener("abort", release);
  try {
    return await connector(target);
  } finally {
    release();
  }
}

/** Starts TLS, gives the new socket to `adopt` before the handshake, and returns ALPN's choice. */
async function secure(
  socket: Deno.Conn,
  tls: TlsSettings,
  adopt: (socket: Deno.Conn) => void,
): Promise<string | null> {
  // `startTls` takes nothing but a plain TCP socket, and silently drops a client certificate.
  if (tls.identity || !("setNoDelay" in socket)) {
    const secured = await (await import("./node_tls.ts")).startNodeTls(socket, tls);
    adopt(secured.socket);
    return secured.alpn;
  }
  const secured = await Deno.startTls(socket as Deno.TcpConn, tls);
  adopt(secured);
  return (await secured.handshake()).alpnProtocol;
}
