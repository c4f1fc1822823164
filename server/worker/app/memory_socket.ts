import type { Server, ServerResponse } from "node:http";
import { Duplex } from "node:stream";
import type { Part } from "./response_reader.ts";

/** The request that is on a connection now. */
export interface SocketUser {
  /** Whether the last byte of its response has been written. */
  readonly isAnswered: boolean;
  handlerReturned(promise: Promise<unknown>): void;
  /** The server has room for more of the request. */
  wanted(): void;
  write(parts: Part[], written: () => void): void;
  /** The app has ended its side of the connection. */
  ended(): void;
  closed(error: Error | null): void;
}

type Write = { chunk: Part; encoding: BufferEncoding };

const NOT_ASCII = /[^\0-\x7f]/;

/** A connection to a `node:http` server, with what apps and Node expect of a `net.Socket`. */
export class MemorySocket extends Duplex {
  readonly remoteAddress: string | undefined;
  readonly remotePort: number | undefined;
  readonly encrypted: true | undefined;
  exchange: SocketUser | undefined;
  // The server sets these three. It takes the parser away for an upgrade.
  declare server?: Server;
  declare parser?: { _asyncResource?: unknown } | null;
  declare _httpMessage?: ServerResponse | null;
  #ownCloseListeners = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(hostname: string | undefined, port: number | undefined, isSecure: boolean) {
    super({ decodeStrings: false });
    this.remoteAddress = hostname;
    this.remotePort = port;
    this.encrypted = isSecure || undefined;
  }

  connect(server: Server, event: string): void {
    server.emit(event, this);
    // Or every request would run in the async context of the first, and pay for entering it.
    if (this.parser) this.parser._asyncResource = undefined;
    // A response adds one more.
    this.#ownCloseListeners = this.listenerCount("close") + 1;
    // Until its first read a stream puts off what is pushed to a later tick.
    this.read(0);
  }

  /** Whether the request's handler listens for its closing. */
  get isWatched(): boolean {
    return this.listenerCount("close") > this.#ownCloseListeners;
  }

  /** Whether the server has read all that was pushed, and waits for another request. */
  get isIdle(): boolean {
    return this.writable && !!this.parser && !this._httpMessage && this.readableFlowing === true &&
      this.readableLength === 0;
  }

  /** A `push` asks for more in a tick of its own, which only an upload needs. */
  give(bytes: Buffer, hasMore: boolean): void {
    if (hasMore || !this.readableFlowing) this.push(bytes);
    else this.emit("data", bytes);
  }

  /** Puts off its timeout. */
  touch(): void {
    this.#timer?.refresh();
  }

  override _read(): void {
    this.exchange?.wanted();
  }

  override _write(chunk: Part, encoding: BufferEncoding, written: () => void): void {
    this._writev([{ chunk, encoding }], written);
  }

  override _writev(writes: Write[], written: () => void): void {
    this.touch();
    if (this.exchange) this.exchange.write(writes.map(toPart), written);
    else written();
  }

  override _final(done: () => void): void {
    done();
    if (this.exchange) this.exchange.ended();
    else this.destroy();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    clearTimeout(this.#timer);
    this.exchange?.closed(error);
    done(error);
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
    const address = this.server?.address();
    return typeof address === "object" && address || {};
  }

  /** Between requests it has no timeout: the listener has the client's connection. */
  setTimeout(ms: number, listener?: () => void): this {
    if (this.#timer) clearTimeout(this.#timer);
    this.#timer = ms > 0 && !this.destroyed && this.exchange?.isAnswered === false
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

function toPart({ chunk, encoding }: Write): Part {
  if (typeof chunk !== "string" || encoding === "utf8") return chunk;
  return encoding === "latin1" && !NOT_ASCII.test(chunk) ? chunk : Buffer.from(chunk, encoding);
}
