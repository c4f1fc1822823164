/**
 * Answers requests with a `node:http` server. Each request is one HTTP/1.1 connection in memory, so
 * the app gets Node's own request and response objects, with all of their events and options.
 */
import type { Server } from "node:http";
import { Duplex } from "node:stream";
import type { Context } from "../../../pipeline/context.ts";
import { headerList, wholeBody } from "../../../pipeline/deno/peek.ts";
import { getTrailers } from "../../../pipeline/messages/trailers.ts";
import type { Handler } from "../../../pipeline/types.ts";
import { NodeResponse } from "./node_response.ts";
import { acceptWebSocket } from "./node_web_socket.ts";

/** The listener has dealt with these. */
const FRAMING = /^(transfer-encoding|expect|sec-websocket-extensions)$/i;

export function nodeHandler(server: Server, event: "connection" | "secureConnection"): Handler {
  return (request, context) => {
    const socket = new RequestSocket(request, context);
    server.emit(event, socket);
    socket.start();
    return socket.response;
  };
}

/** What the server reads from it is the request, and what it writes becomes the response. */
class RequestSocket extends Duplex {
  readonly encrypted: true | undefined;
  readonly #request: Request;
  readonly #context: Context;
  readonly #output: NodeResponse;
  #upload: ReadableStreamDefaultReader<Uint8Array> | undefined;
  #chunked = false;
  #roomMade: (() => void) | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(request: Request, context: Context) {
    super();
    this.encrypted = request.url.startsWith("https:") || undefined;
    this.#request = request;
    this.#context = context;
    const close = () => void this.destroy();
    this.#output = new NodeResponse(request.method, context, {
      hangUp: close,
      switchProtocols: (fields, output) =>
        acceptWebSocket(request, fields, { output, input: (bytes) => this.#input(bytes), close }),
    });
    context.signal.addEventListener("abort", () => {
      this.#output.fail(context.signal.reason);
      this.destroy();
    });
  }

  get response(): Promise<Response> {
    return this.#output.response;
  }

  start(): void {
    const request = this.#request;
    const { method, url } = request;
    const [, authority, target] = /^[^:]*:\/\/([^/?#]*)(.*)/s.exec(url)!;
    const whole = wholeBody(request);
    let head = `${method} ${target || "/"} HTTP/1.1\r\n`;
    const names = new Set<string>();
    for (const [name, value] of headerList(request)) {
      names.add(name.toLowerCase());
      if (!FRAMING.test(name)) head += `${name}: ${value}\r\n`;
    }
    // HTTP/2 has neither field.
    if (!names.has("host")) head += `host: ${authority}\r\n`;
    this.#chunked = whole !== null && !names.has("content-length");
    if (this.#chunked) head += "transfer-encoding: chunked\r\n";
    this.#upload = whole === null ? undefined : request.body!.getReader();
    this.push(`${head}\r\n`, "latin1");
  }

  #input(bytes: Uint8Array): Promise<void> {
    return new Promise((resolve) => {
      this.#roomMade = resolve;
      if (this.destroyed || this.push(bytes)) resolve();
    });
  }

  override _read(): void {
    this.#roomMade?.();
    this.#readUpload().catch((error) => {
      this.#output.fail(error);
      this.destroy();
    });
  }

  /** The end of the upload is not the socket's: Node would take that for a client that has left. */
  async #readUpload(): Promise<void> {
    if (!this.#upload) return;
    const { done, value } = await this.#upload.read();
    this.#timer?.refresh();
    if (done) {
      this.#upload = undefined;
      if (!this.#chunked) return;
      const trailers = [...await getTrailers(this.#request)];
      const lines = trailers.map(([name, value]) => `${name}: ${value}\r\n`);
      this.push(`0\r\n${lines.join("")}\r\n`, "latin1");
    } else if (value.length === 0) await this.#readUpload();
    else if (!this.#chunked) this.push(value);
    else {
      const size = Buffer.from(`${value.length.toString(16)}\r\n`);
      this.push(Buffer.concat([size, value, Buffer.from("\r\n")]));
    }
  }

  override _writev(writes: { chunk: Buffer }[], written: (error?: Error) => void): void {
    this.#timer?.refresh();
    this.#output.write(writes.map(({ chunk }) => chunk), written);
  }

  override _final(done: () => void): void {
    this.#output.end();
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    clearTimeout(this.#timer);
    this.#roomMade?.();
    this.#output.fail(
      error ?? new Error("The app closed the connection before its response ended"),
    );
    this.#upload?.cancel().catch(() => {});
    done(error);
  }

  // The rest is what apps and Node expect of a `net.Socket`.

  get remoteAddress(): string | undefined {
    return (this.#context.remoteAddr as Partial<Deno.NetAddr>).hostname;
  }

  get remotePort(): number | undefined {
    return (this.#context.remoteAddr as Partial<Deno.NetAddr>).port;
  }

  get remoteFamily(): string | undefined {
    return this.remoteAddress && (this.remoteAddress.includes(":") ? "IPv6" : "IPv4");
  }

  get localAddress(): string | undefined {
    return this.address().address;
  }

  get localPort(): number | undefined {
    return this.address().port;
  }

  address(): { address?: string; port?: number } {
    const address = (this as { server?: Server }).server?.address();
    return typeof address === "object" && address || {};
  }

  setTimeout(ms: number, listener?: () => void): this {
    clearTimeout(this.#timer);
    this.#timer = ms > 0 && !this.destroyed
      ? setTimeout(() => this.emit("timeout"), ms).unref()
      : undefined;
    return listener ? this.once("timeout", listener) : this;
  }

  setNoDelay(): this {
    return this;
  }

  setKeepAlive(): this {
    return this;
  }

  ref(): this {
    return this;
  }

  unref(): this {
    return this;
  }
}
