/** `Deno.upgradeWebSocket` for requests that Bulkhead serves. */
import { ownApi } from "../../pipeline/deno/own_api.ts";
import { OWNER } from "../../pipeline/deno/request.ts";
import { isBuffer } from "../../pipeline/util/realm.ts";
import { type Backlog, PACE } from "../../pipeline/web_socket/flow_control.ts";
import {
  Code,
  MESSAGE_COST,
  offeredProtocols,
  SOCKET_BUFFER,
} from "../../pipeline/web_socket/protocol.ts";
import { SEND_FULL, type SocketEnd, type Upgrade } from "./socket.ts";

/** Whoever serves a request, and will act on its handler's wish to upgrade. */
export interface Upgrader {
  upgrade: Upgrade | undefined;
}

const PATCHED = Symbol.for("bulkhead.upgradeWebSocket");

/** Redefines `Deno.upgradeWebSocket` on this thread. Other servers' requests go to the original. */
export function interceptUpgrades(current?: () => Upgrader | undefined): void {
  if (PATCHED in Object(Object.getOwnPropertyDescriptor(Deno, "upgradeWebSocket")?.value)) return;
  const own = ownApi("upgradeWebSocket");
  const upgradeWebSocket: typeof Deno.upgradeWebSocket = (request, options = {}) => {
    const original = own();
    const owner = (request as { [OWNER]?: Upgrader })[OWNER] ?? current?.();
    if (!owner || "socket" in options) return original(request, options);
    if (owner.upgrade) throw new Deno.errors.Http("Already upgraded");
    // Given a request without a connection, the original checks it and makes the 101, no more.
    const { response } = original(
      bareHandshake(request.headers, offeredProtocols(request.headers)),
      options,
    );
    const socket = new StandInSocket(request.url.replace(/^http/, "ws"), options.protocol);
    owner.upgrade = {
      get options() {
        return { ...options, paced: StandInSocket.isPaced(socket) };
      },
      open: (client) => StandInSocket.open(socket, client),
      fail: () => StandInSocket.fail(socket),
    };
    return { socket: socket as unknown as WebSocket, response };
  };
  Object.defineProperty(Deno, "upgradeWebSocket", {
    value: Object.assign(upgradeWebSocket, { [PATCHED]: true }),
  });
}

/** A handshake with no connection behind it. Deno finds a subprotocol only after ", ". */
export function bareHandshake(fields: HeadersInit, protocols: readonly string[]): Request {
  const headers = new Headers(fields);
  headers.set("sec-websocket-protocol", protocols.join(", "));
  return new Request("http://a/", { headers });
}

const [CONNECTING, OPEN, CLOSING, CLOSED] = [0, 1, 2, 3];
type EventHandler = ((event: Event) => unknown) | null;

/** A WebSocket whose peer is a SocketEnd. */
export class StandInSocket extends EventTarget {
  binaryType: BinaryType = "arraybuffer";
  readonly extensions = "";
  #state = CONNECTING;
  #peer: SocketEnd | undefined;
  #closing: [code: number, reason: string] | undefined;
  /** Keeps the order of what is sent after a Blob, which has to be read first. */
  #line: Promise<void> | undefined;
  #lined = 0;
  #backlog: Backlog | undefined;
  readonly #handlers = new Map<string, EventHandler>();

  constructor(readonly url: string, readonly protocol = "") {
    super();
    // Done here because touching `WebSocket` loads it, which most Workers never need.
    Object.setPrototypeOf(StandInSocket.prototype, WebSocket.prototype);
  }

  static {
    for (const type of ["open", "message", "error", "close"]) {
      Object.defineProperty(this.prototype, `on${type}`, {
        get(this: StandInSocket) {
          return this.#handlers.get(type) ?? null;
        },
        set(this: StandInSocket, handler: EventHandler) {
          if (!this.#handlers.has(type)) {
            this.addEventListener(type, (event) => this.#handlers.get(type)?.call(this, event));
          }
          this.#handlers.set(type, typeof handler === "function" ? handler : null);
        },
      });
    }
  }

  /** Opens the socket, and returns its end for the peer to use. */
  static open(socket: StandInSocket, peer: SocketEnd): SocketEnd {
    socket.#peer = peer;
    // Events wait for a microtask, so that no listener runs inside the code that feeds them.
    queueMicrotask(() => {
      if (socket.#closing) return peer.close(...socket.#closing, true);
      socket.#state = OPEN;
      socket.dispatchEvent(new Event("open"));
    });
    return {
      get buffered() {
        return socket.#backlog?.() ?? 0;
      },
      message: (data) => queueMicrotask(() => socket.#receive(data)),
      close: (code, reason, clean) => queueMicrotask(() => socket.#closed(code, reason, clean)),
    };
  }

  static fail(socket: StandInSocket): void {
    queueMicrotask(() => socket.#closed(Code.Lost, "", false));
  }

  static isPaced(socket: StandInSocket): boolean {
    return socket.#backlog !== undefined;
  }

  [PACE](backlog: Backlog): void {
    this.#backlog = backlog;
  }

  get readyState(): number {
    return this.#state;
  }

  get bufferedAmount(): number {
    return this.#state === OPEN ? this.#peer!.buffered + this.#lined : 0;
  }

  send(data: string | ArrayBufferLike | Blob | ArrayBufferView): void {
    if (this.#state === CONNECTING) {
      throw new DOMException("'readyState' not OPEN", "InvalidStateError");
    }
    if (this.#state !== OPEN) return;
    if (this.bufferedAmount > SOCKET_BUFFER) {
      return this.close(Code.Overload, SEND_FULL);
    }
    if (!(data instanceof Blob) && !this.#line) return this.#peer!.message(toMessage(data));
    const blob = data instanceof Blob ? data : toMessage(data);
    const held = blob instanceof Blob ? blob : blob.slice();
    const size = MESSAGE_COST + (held instanceof Blob ? held.size : held.length);
    this.#lined += size;
    this.#inOrder(async () => {
      this.#peer!.message(held instanceof Blob ? await held.bytes() : held);
      this.#lined -= size;
    });
  }

  close(code?: number, reason = ""): void {
    if (new TextEncoder().encode(reason).length > 123) {
      throw new DOMException("The close reason may not be longer than 123 bytes", "SyntaxError");
    }
    if (this.#state >= CLOSING) return;
    const wasOpen = this.#state === OPEN;
    const closing = this.#closing = [code ?? (reason ? 1000 : Code.None), String(reason)];
    this.#state = CLOSING;
    if (wasOpen) this.#inOrder(() => this.#peer!.close(closing[0], closing[1], true));
  }

  [Symbol.for("Deno.customInspect")](): string {
    return `WebSocket { url: ${JSON.stringify(this.url)}, readyState: ${this.#state} }`;
  }

  #inOrder(step: () => void | Promise<void>): void {
    const line = this.#line = Promise.resolve(this.#line).then(step).finally(() => {
      if (this.#line === line) this.#line = undefined;
    });
  }

  #receive(message: string | Uint8Array): void {
    if (this.#state !== OPEN) return;
    const buffer = typeof message === "string" ? undefined : message.buffer as ArrayBuffer;
    const data = buffer && this.binaryType === "blob" ? new Blob([buffer]) : buffer ?? message;
    this.dispatchEvent(new MessageEvent("message", { data }));
  }

  #closed(code: number, reason: string, wasClean: boolean): void {
    if (this.#state === CLOSED) return;
    this.#state = CLOSED;
    if (!wasClean) {
      this.dispatchEvent(new ErrorEvent("error", { message: "The connection was lost" }));
    }
    this.dispatchEvent(new CloseEvent("close", { code, reason, wasClean }));
  }
}

function toMessage(data: string | ArrayBufferLike | ArrayBufferView): string | Uint8Array {
  if (ArrayBuffer.isView(data)) {
    return new Uint8Array(data.buffer, data.byteOffset, data.byteLength);
  }
  return isBuffer(data) ? new Uint8Array(data) : String(data);
}
