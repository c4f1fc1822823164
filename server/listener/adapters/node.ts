/** Listens with `node:http` and `node:http2`, which have trailers, 103 and access to the socket. */
import http from "node:http";
import http2 from "node:http2";
import net from "node:net";
import tls from "node:tls";
import { MAX_DELAY } from "../../../pipeline/util/options.ts";
import { Timer } from "../../../pipeline/util/timer.ts";
import { freeDescriptors } from "../../runtime/descriptors.ts";
import { describe } from "../../wire/log.ts";
import { type Accept, type Listener, type ListenOptions, setSocketMode } from "./adapter.ts";
import { IdleConnections } from "./idle_connections.ts";
import { serveHttp1, serveHttp2, serveUpgrade } from "./node_request.ts";

/** The same as `Deno.serve`'s. */
const MAX_HEAD = 65536;
const DESCRIPTOR_CHECK_MS = 500;
const PREFACE = "PRI * HTTP/2.0";
const TIMED_OUT = "HTTP/1.1 408 Request Timeout\r\nconnection: close\r\ncontent-length: 0\r\n\r\n";

/** Closes a connection that has gone `ms` without a request under way. */
class Patience {
  readonly #timer = new Timer();
  #requests = 1;
  expire: (isMidHead: boolean) => void = () => this.socket.destroy();

  constructor(readonly socket: net.Socket, readonly ms: number, readonly idle: IdleConnections) {
    this.leave();
  }

  enter(): void {
    this.#requests++;
    this.#timer.clear();
    this.idle.delete(this);
  }

  leave(): void {
    if (--this.#requests > 0) return;
    const { bytesRead } = this.socket;
    this.#timer.set(this.ms, () => this.expire(this.socket.bytesRead > bytesRead));
    this.idle.add(this, () => this.expire(false));
  }
}

export async function listenOnNode(options: ListenOptions, accept: Accept): Promise<Listener> {
  const { hostname, port, path, cert, key, headersTimeout, logger } = options;
  const scheme = cert ? "https" : path === undefined ? "http" : "http+unix";
  const sockets = new Map<net.Socket, Patience>();
  const idle = new IdleConnections(logger);
  const site = { accept, scheme, path, logger, host: "" };

  function track(socket: net.Socket): Patience {
    const patience = new Patience(socket, headersTimeout, idle);
    sockets.set(socket, patience);
    socket.on("error", () => {});
    socket.on("close", () => forget(socket));
    return patience;
  }

  function forget(socket: net.Socket): void {
    sockets.get(socket)?.enter();
    sockets.delete(socket);
  }

  // Its own timeouts are off: they poll, and would cut a long upload that is making progress.
  const http1 = http.createServer({
    maxHeaderSize: MAX_HEAD,
    requestTimeout: 0,
    headersTimeout: 0,
    keepAliveTimeout: 0,
  }, (request, response) => {
    const patience = sockets.get(request.socket);
    patience?.enter();
    response.on("close", () => patience?.leave());
    serveHttp1(site, request, response);
  });
  // It is handed its sockets, and would close each after one response if it knew.
  Object.defineProperty(http1, "listening", { value: true });
  http1.on("upgrade", (request, socket: net.Socket, head) => {
    sockets.get(socket)?.enter();
    serveUpgrade(site, request, socket, head, () => forget(socket));
  });

  function speakHttp1(socket: net.Socket, patience: Patience): void {
    patience.expire = (isMidHead) => {
      if (isMidHead && socket.writable) socket.write(TIMED_OUT);
      socket.destroy();
    };
    // Closing with an upload unread would reset the socket, and the client would lose the response.
    socket.destroySoon = () => void socket.end();
    http1.emit("connection", socket);
  }

  function speakHttp2(socket: net.Socket, patience: Patience): void {
    const { remoteAddress, remotePort } = socket;
    const server = http2.createServer({ settings: { maxConcurrentStreams: 200 } });
    server.on("session", (session) => {
      session.on("error", () => {});
      deferTeardown(session);
      patience.expire = () => session.destroy();
    });
    server.on(
      "stream",
      (stream: http2.ServerHttp2Stream, _headers: unknown, _flags: unknown, raw: string[]) => {
        patience.enter();
        stream.on("close", () => patience.leave());
        serveHttp2(site, stream, raw, { remoteAddress, remotePort });
      },
    );
    server.emit("connection", socket);
  }

  /** Without TLS there is no ALPN, and the first bytes say which version it is (RFC 9113 §3.3). */
  function sniff(socket: net.Socket, patience: Patience, seen = Buffer.alloc(0)): void {
    socket.once("data", (chunk: Buffer) => {
      const bytes = Buffer.concat([seen, chunk]);
      const start = bytes.toString("latin1", 0, PREFACE.length);
      if (start !== PREFACE && PREFACE.startsWith(start)) return sniff(socket, patience, bytes);
      socket.pause().unshift(bytes);
      if (start === PREFACE) return speakHttp2(socket, patience);
      speakHttp1(socket, patience);
      socket.resume();
    });
  }

  const handshakeTimeout = Math.min(headersTimeout, MAX_DELAY);
  const secure = { cert, key, ALPNProtocols: ["h2", "http/1.1"], noDelay: true, handshakeTimeout };
  const server: net.Server = cert
    ? tls.createServer(secure, (socket) => {
      idle.delete(Reflect.get(socket, "_parent"));
      finishEmptyWrites(socket);
      (socket.alpnProtocol === "h2" ? speakHttp2 : speakHttp1)(socket, track(socket));
    })
    : net.createServer({ noDelay: true }, (socket) => sniff(socket, track(socket)));
  // The sockets under TLS, some of which may still be in their handshake.
  const handshakes = new Set<net.Socket>();
  if (cert) {
    server.on("tlsClientError", (_error, socket) => socket.destroy());
    server.on("connection", (socket) => {
      handshakes.add(socket);
      idle.add(socket, () => socket.destroy());
      socket.on("close", () => (handshakes.delete(socket), idle.delete(socket)));
    });
  }

  const { reusePort, tcpBacklog: backlog } = options;
  await new Promise<void>((resolve, reject) => {
    server.once("error", reject);
    server.listen(
      path === undefined ? { host: hostname, port, reusePort, backlog } : { path },
      resolve,
    );
  }).catch((error) => {
    if (error.code === "EADDRINUSE") throw new Deno.errors.AddrInUse(error.message);
    throw error;
  });
  server.on("error", (error) => logger.error(`The listener failed: ${describe(error)}`));
  try {
    setSocketMode(options);
  } catch (error) {
    server.close();
    throw error;
  }
  const resume = path === undefined
    ? () => Reflect.get(server, "_handle")?.listen(backlog)
    : reopenWhenStarved(server, options);
  const check = setInterval(() => {
    idle.shed(Math.max(sockets.size, handshakes.size));
    // After a failed accept Deno accepts no more, and tells nobody.
    resume();
  }, DESCRIPTOR_CHECK_MS);
  const bound = server.address() as net.AddressInfo;
  site.host = path === undefined ? `localhost:${bound.port}` : "localhost";

  return {
    addr: path === undefined
      ? { transport: "tcp", hostname: bound.address, port: bound.port }
      : { transport: "unix", path },
    renew: (pair) => (server as tls.Server).setSecureContext({ ...secure, ...pair }),
    async close() {
      clearInterval(check);
      const open = [...sockets.keys(), ...handshakes].filter((socket) => !socket.destroyed);
      const ends = open.map((socket) =>
        new Promise((resolve) => socket.on("close", resolve).destroy())
      );
      server.close();
      await Promise.all(ends);
      await new Promise((resolve) => setImmediate(resolve));
    },
  };
}

/**
 * A unix socket cannot be told to try again. Returns a function that opens it anew if descriptors
 * have run out since the last call.
 */
function reopenWhenStarved(server: net.Server, options: ListenOptions): () => void {
  let hasStarved = false;
  server.on("connection", () => hasStarved ||= freeDescriptors(1) === 0);
  server.on("listening", () => setSocketMode(options));
  return () => {
    const isStarved = freeDescriptors(1) === 0;
    if (!isStarved && (hasStarved || !server.listening)) {
      server.close().listen({ path: options.path });
    }
    hasStarved = isStarved;
  };
}

/** A response whose body has all gone ends with an empty write, which TLS never calls back. */
function finishEmptyWrites(socket: tls.TLSSocket): void {
  const write = socket._write.bind(socket);
  socket._write = (chunk, encoding, done) =>
    chunk.length > 0 ? write(chunk, encoding, done) : done();
}

/**
 * On a client's GOAWAY, Deno ends the session from inside nghttp2's callback. That frees memory which
 * nghttp2 goes on to use, and can crash the process. So a session ends once the callback has returned.
 */
function deferTeardown(session: http2.Http2Session): void {
  for (const name of ["close", "destroy"] as const) {
    const end = session[name];
    session[name] = (...args: unknown[]) => queueMicrotask(() => Reflect.apply(end, session, args));
  }
}
