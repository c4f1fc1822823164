/** One request and its response on `node:http` or `node:http2`. */
import http from "node:http";
import type http2 from "node:http2";
import type net from "node:net";
import type { Readable, Writable } from "node:stream";
import { findHeader, type HeaderList, headerList, wholeBody } from "../../../pipeline/deno/peek.ts";
import { discard, toBytes } from "../../../pipeline/messages/body.ts";
import { trailerSource } from "../../../pipeline/messages/trailers.ts";
import { clientLeft } from "../../wire/answer.ts";
import { describe, label, type Logger } from "../../wire/log.ts";
import { Feature } from "../../wire/request_host.ts";
import { bareHandshake } from "../../wire/web_socket.ts";
import { addedFields, bridge, chosenProtocol } from "../socket_bridge.ts";
import type { Accept, IncomingRequest } from "./adapter.ts";

export interface NodeListener {
  accept: Accept;
  scheme: string;
  path: string | undefined;
  /** For a request that names no host. */
  host: string;
  logger: Logger;
  warnedOfFields?: boolean;
}

type Peer = Pick<net.Socket, "remoteAddress" | "remotePort">;
type Fields = Record<string, string[]>;

/** What differs between the two versions when a response is written. */
interface Outlet {
  body: Writable;
  head(response: Response, fields: Fields, hasTrailers: boolean): void;
  end(trailers: Fields | undefined): void;
  cut(): void;
}

const FEATURES = Feature.Trailers | Feature.EarlyHints;
// RFC 9113 §8.2.2.
const HTTP1_ONLY = [
  "connection",
  "keep-alive",
  "proxy-connection",
  "transfer-encoding",
  "upgrade",
  "te",
];

export function serveHttp1(
  site: NodeListener,
  request: http.IncomingMessage,
  out: http.ServerResponse,
): void {
  respond(site, http1Arrival(site, request, out), http1Outlet(out));
}

/** `node:http` hands over the socket of any request that has an Upgrade field. */
export function serveUpgrade(
  site: NodeListener,
  request: http.IncomingMessage,
  socket: net.Socket,
  head: Uint8Array,
  taken: () => void,
): void {
  const out = new http.ServerResponse(request);
  out.shouldKeepAlive = false;
  out.assignSocket(socket);
  out.on("finish", () => socket.end());
  socket.on("drain", () => out.emit("drain"));
  const incoming = http1Arrival(site, request, out);
  // Deno can take over only a plain TCP socket.
  if (site.scheme !== "http") return void respond(site, incoming, http1Outlet(out));
  respond(site, {
    ...incoming,
    features: incoming.features | Feature.WebSocket,
    upgrade(upgrade, headers, closed) {
      if (addedFields(headers).length > 0 && !site.warnedOfFields) {
        site.warnedOfFields = true;
        site.logger.warn(`${label(incoming)}: adapter "node" leaves out the fields added to a 101`);
      }
      out.detachSocket(socket);
      const protocol = chosenProtocol(headers);
      const options = { ...upgrade.options, protocol, socket, head };
      const handshake = bareHandshake(incoming.headers, protocol ? [protocol] : []);
      const { socket: webSocket, response } = Deno.upgradeWebSocket(handshake, options);
      webSocket.addEventListener("open", taken);
      const warn = (text: string) => site.logger.warn(`${label(incoming)} ${text}`);
      return { response, client: bridge(webSocket, upgrade, closed, warn) };
    },
  }, http1Outlet(out));
}

function http1Arrival(
  site: NodeListener,
  request: http.IncomingMessage,
  out: http.ServerResponse,
): IncomingRequest {
  const { method = "GET", url = "/", socket, httpVersionMinor } = request;
  const headers = pairs(request.rawHeaders);
  const origin = `${site.scheme}://${findHeader(headers, "host") ?? site.host}`;
  const chunked = findHeader(headers, "transfer-encoding") !== undefined;
  const sent = chunked || Number(findHeader(headers, "content-length")) > 0;
  return {
    method,
    url: url.startsWith("/") ? origin + url : url === "*" ? `${origin}/*` : url,
    headers,
    body: hasNoBody(method)
      ? null
      : sent
      ? readable(request, () => request.complete)
      : new Uint8Array(0),
    remoteAddr: addressOf(site, socket),
    features: httpVersionMinor === 0 ? 0 : FEATURES,
    trailers: chunked ? () => pairs(request.rawTrailers) : undefined,
    sent: () => new Promise((resolve) => out.on("close", resolve)),
    watch(gone) {
      if (socket.destroyed) return gone();
      // A pipelined response has no socket yet, and is not told when it closes.
      socket.setMaxListeners(0).on("close", gone);
      out.on("finish", () => socket.off("close", gone));
    },
    earlyHints(hints) {
      // `writeEarlyHints` drops a 103 without a Link, and refuses some that are valid.
      const lines = [...hints].map(([name, value]) => `${name}: ${value}\r\n`).join("");
      if (!out.headersSent) out.socket?.write(`HTTP/1.1 103 Early Hints\r\n${lines}\r\n`, "latin1");
    },
  };
}

function http1Outlet(out: http.ServerResponse): Outlet {
  return {
    body: out,
    head({ status, statusText }, fields) {
      if (fields.connection?.includes("close")) out.shouldKeepAlive = false;
      out.writeHead(status, statusText || undefined, fields);
    },
    end(trailers) {
      if (trailers) out.addTrailers(trailers);
      out.end();
    },
    // What was written goes first, so that the client sees where the body broke off.
    cut: () =>
      void (out.socket?.writableLength ? out.destroy() : setImmediate(() => out.destroy())),
  };
}

export function serveHttp2(
  site: NodeListener,
  stream: http2.ServerHttp2Stream,
  raw: string[],
  peer: Peer,
): void {
  const all = pairs(raw);
  const method = findHeader(all, ":method") ?? "GET";
  const host = findHeader(all, ":authority") ?? findHeader(all, "host") ?? site.host;
  let received: HeaderList = [];
  let sending: Fields = {};
  stream.on("error", () => {});
  stream.on("trailers", (_fields, _flags, list?: string[]) => received = pairs(list ?? []));
  stream.on("wantTrailers", () => stream.sendTrailers(single(sending)));
  // A reset ends the readable side as if the body were whole.
  const isWhole = () => !stream.aborted && !stream.rstCode;
  respond(site, {
    method,
    url: `${site.scheme}://${host}${findHeader(all, ":path") ?? "/"}`,
    headers: all.filter(([name]) => !name.startsWith(":")),
    body: hasNoBody(method)
      ? null
      : stream.endAfterHeaders
      ? new Uint8Array(0)
      : readable(stream, isWhole),
    remoteAddr: addressOf(site, peer),
    features: FEATURES,
    trailers: stream.endAfterHeaders ? undefined : () => received,
    sent: () => new Promise((resolve) => stream.on("close", resolve)),
    watch: (gone) => void (stream.closed ? gone() : stream.on("close", gone).on("aborted", gone)),
    earlyHints(hints) {
      if (stream.destroyed || stream.headersSent) return;
      stream.additionalHeaders({ ...single(group([...hints])), ":status": 103 });
    },
  }, {
    body: stream,
    head({ status }, fields, waitForTrailers) {
      for (const name of HTTP1_ONLY) delete fields[name];
      stream.respond({ ...single(fields), ":status": status }, { waitForTrailers });
    },
    end(trailers) {
      sending = trailers ?? {};
      stream.end();
    },
    cut: () => stream.destroy(new Error("The body failed")),
  });
}

async function respond(
  site: NodeListener,
  incoming: IncomingRequest,
  outlet: Outlet,
): Promise<void> {
  const response = await site.accept(incoming);
  if (response.status === 101) return;
  const { body: out } = outlet;
  if (out.destroyed || out.closed) return discard(response, clientLeft());
  const whole = wholeBody(response);
  const trailers = incoming.method === "HEAD" ? undefined : trailerSource(response);
  const fields = group(headerList(response));
  const bytes = whole === undefined ? undefined : toBytes(whole ?? "");
  const hasLength = whole !== null ||
    (incoming.method !== "HEAD" && ![204, 304].includes(response.status));
  if (bytes && hasLength) {
    fields["content-length"] = [String(bytes.length)];
    // RFC 9112 §6.2: a message must not have both.
    delete fields["transfer-encoding"];
  }
  // HTTP/1.1 has trailers only after a chunked body.
  if (trailers) delete fields["content-length"];
  try {
    outlet.head(response, fields, trailers !== undefined);
  } catch (error) {
    site.logger.error(`${label(incoming)} failed: ${describe(error)}`);
    discard(response, error);
    return outlet.cut();
  }
  try {
    if (!bytes) await pump(response.body!, out);
    else if (bytes.length > 0 && incoming.method !== "HEAD") out.write(bytes);
    outlet.end(trailers && group([...new Headers(await trailers())]));
  } catch {
    outlet.cut();
  }
}

async function pump(body: ReadableStream<Uint8Array>, out: Writable): Promise<void> {
  const reader = body.getReader();
  let wake = () => {};
  const cancel = () => void reader.cancel(clientLeft()).catch(() => {});
  out.on("close", cancel).on("drain", () => wake());
  // A client that has stalled never drains, and the server then fails the body.
  reader.closed.then(() => wake(), () => wake());
  (out as Partial<http.ServerResponse>).flushHeaders?.();
  for (let next; !(next = await reader.read()).done;) {
    if (!out.write(next.value)) await new Promise<void>((resolve) => wake = resolve);
  }
  out.off("close", cancel);
}

/** Unlike `Readable.toWeb`, this reads nothing ahead, and its chunks own their buffers. */
function readable(source: Readable, isWhole: () => boolean): ReadableStream<Uint8Array> {
  let over = false;
  return new ReadableStream({
    start(controller) {
      const finish = (whole: boolean) => {
        if (!over) whole ? controller.close() : controller.error(clientLeft());
        over = true;
      };
      source.pause().on("data", (chunk: Uint8Array) => {
        if (!over) controller.enqueue(new Uint8Array(chunk));
        if (controller.desiredSize! < 0) source.pause();
      });
      // Once its response has been sent, a request is no longer told that its socket has closed.
      const socket = (source as Partial<http.IncomingMessage>).socket?.setMaxListeners(0);
      const left = () => finish(false);
      socket?.on("close", left);
      source.on("close", left).on("error", left).on("end", () => {
        socket?.off("close", left);
        finish(isWhole());
      });
    },
    pull: () => void source.resume(),
    cancel() {
      over = true;
      source.destroy();
    },
  }, { highWaterMark: 0 });
}

function hasNoBody(method: string): boolean {
  return method === "GET" || method === "HEAD" || method === "CONNECT";
}

function addressOf(
  { path }: NodeListener,
  { remoteAddress = "0.0.0.0", remotePort = 0 }: Peer,
): Deno.Addr {
  return path === undefined
    ? { transport: "tcp", hostname: remoteAddress, port: remotePort }
    : { transport: "unix", path };
}

function pairs(raw: readonly string[]): HeaderList {
  return Array.from({ length: raw.length / 2 }, (_, at) => [raw[2 * at]!, raw[2 * at + 1]!]);
}

function group(list: Readonly<HeaderList>): Fields {
  const fields: Fields = Object.create(null);
  for (const [name, value] of list) (fields[name.toLowerCase()] ??= []).push(value);
  return fields;
}

/** `node:http2` refuses a list for many fields. Only Set-Cookie cannot be joined (RFC 9110 §5.3). */
function single(fields: Fields): http2.OutgoingHttpHeaders {
  const joined = Object.entries(fields).map(([name, values]) => {
    return [name, name === "set-cookie" ? values : values.join(", ")];
  });
  return Object.fromEntries(joined);
}
