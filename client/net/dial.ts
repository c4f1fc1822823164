/** Makes the socket of a connection: TCP or unix, then a proxy's tunnel, then TLS. */
import { messageOf } from "../../pipeline/messages/client_error.ts";
import { MAX_DELAY } from "../../pipeline/util/options.ts";
import { Fault } from "../errors.ts";
import { ResponseParser } from "../http1/parser.ts";
import type { Connector } from "../options.ts";
import type { OriginRoute } from "./origin_route.ts";
import type { Endpoint, Proxy } from "./proxy.ts";
import { closeQuietly, type TlsSettings, withPrefix, writeAll } from "./socket.ts";

type ConnectTarget = Parameters<Connector>[0];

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
  tunnel: boolean,
  signal: AbortSignal,
): Promise<Dialled> {
  const { settings, proxy } = route;
  const { caCerts, identity } = settings;
  const protocol = tunnel ? "http/1.1" : settings.protocol;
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
    socket = adopt(await open(route, proxy ?? route, signal));
    // A connector may have done the TLS of the first hop itself.
    let alpn = "handshake" in socket
      ? (await (socket as Deno.TlsConn).handshake()).alpnProtocol
      : undefined;
    if (proxy?.secure && alpn === undefined) {
      const tls = { hostname: proxy.hostname, caCerts, alpnProtocols: ["http/1.1"] };
      await secure(socket, tls, adopt);
    }
    if (proxy && (tunnel || !route.forward)) adopt(await openTunnel(socket, route, proxy));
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
    if (error instanceof Fault) throw error;
    const via = proxy ? ` (through proxy ${proxy.origin})` : "";
    throw new Fault(code, messageOf(error) + via, error);
  } finally {
    signal.removeEventListener("abort", close);
  }
}

async function open(
  { settings }: OriginRoute,
  to: Endpoint,
  signal: AbortSignal,
): Promise<Deno.Conn> {
  const { socketPath: path, connector } = settings;
  if (path !== undefined) return await Deno.connect({ transport: "unix", path });
  const target = { hostname: to.hostname, port: to.port, signal };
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

/** RFC 9110 §9.3.6. */
async function openTunnel(socket: Deno.Conn, route: OriginRoute, proxy: Proxy): Promise<Deno.Conn> {
  const target = `${new URL(route.origin).hostname}:${route.port}`;
  const credentials = proxy.authorization ? `proxy-authorization: ${proxy.authorization}\r\n` : "";
  const head = `CONNECT ${target} HTTP/1.1\r\nhost: ${target}\r\n${credentials}\r\n`;
  await writeAll(socket, new TextEncoder().encode(head));
  const refusal = (why: string) => new Fault("PROXY_REFUSED", `proxy ${proxy.origin} ${why}`);
  const parser = new ResponseParser(route.settings.maxHeaderSize);
  const buffer = new Uint8Array(4096);
  while (true) {
    const count = await socket.read(buffer);
    if (count === null) throw refusal("closed the connection");
    parser.feed(buffer, count);
    while (parser.next("CONNECT") === "head") {
      const { status } = parser.parsed.head;
      if (status >= 300) throw refusal(`answered CONNECT with ${status}`);
      if (status >= 200) return withPrefix(socket, parser.rest());
    }
  }
}
