/**
 * One exchange on an HTTP/2 stream.
 *
 * `#wire` is the stream's state as the peer sees it (RFC 9113 §5.1), and `#stage` is how far the
 * response has come. A pause stops the stream's window. Once the response is complete, what is left
 * of it is held here, so that no later fate of the connection can lose it.
 */
import type { HeaderList } from "../../pipeline/deno/peek.ts";
import type { Bytes } from "../../pipeline/deno/response.ts";
import { isBytes } from "../../pipeline/util/realm.ts";
import { concat } from "../bytes.ts";
import type { ConnectionHost } from "../connection.ts";
import { Fault } from "../errors.ts";
import type { Exchange, Holder } from "../exchange/exchange.ts";
import { Upload } from "../exchange/upload.ts";
import { DataSender } from "./data_sender.ts";
import type { Field } from "./field_table.ts";
import * as frames from "./frames.ts";
import { bodyLength, malformed, regularFields, requestFields, responseHead } from "./head.ts";
import { type Session, STREAM_WINDOW, type StreamListener } from "./session.ts";

// Held chunks are joined up to this size, or a window of one-byte frames would be millions of them.
const SMALL_CHUNK = 1024;

/** What a stream needs of its connection. */
export interface StreamOwner {
  readonly session: Session;
  readonly host: ConnectionHost;
  /** Some of the response has come. `flush` must be called before the socket is read again. */
  answering(stream: Stream): void;
  /** The stream is over, and its place is free. */
  left(stream: Stream): void;
  /** The peer has reset it before the response was complete. */
  reset(stream: Stream, code: string): void;
}

export class Stream implements Holder, StreamListener {
  readonly exchange: Exchange;
  readonly id: number;

  readonly #owner: StreamOwner;
  #wire: "idle" | "open" | "halfClosedLocal" | "halfClosedRemote" | "closed" = "idle";
  #stage: "silent" | "informed" | "body" | "complete" = "silent";
  #sender: DataSender | undefined;
  #upload: Upload | undefined;
  /** The final status, once it has come, and the bytes that it promised and that have not. */
  #status = 0;
  #remaining: number | undefined;
  /** Views of the socket's buffer, which are copied together. */
  #fresh: Uint8Array[] = [];
  #held: Bytes[] = [];
  #trailers: HeaderList = [];
  /** How much the peer may still send, and how much more it will be told that it may. */
  #window = STREAM_WINDOW;
  #uncredited = 0;

  constructor(exchange: Exchange, id: number, owner: StreamOwner) {
    this.exchange = exchange;
    this.id = id;
    this.#owner = owner;
  }

  /** Whether any of the response has come. */
  get answered(): boolean {
    return this.#stage !== "silent";
  }

  /** Whether all of the response is here, and only its receiver is waited for. */
  get complete(): boolean {
    return this.#stage === "complete";
  }

  /** Since when it has waited for nothing but its reader. */
  get stalledAt(): number {
    return this.#status && !this.#upload ? this.exchange.pausedAt : Infinity;
  }

  /** Whether the request can still go out on another stream. */
  get replayable(): boolean {
    return !this.answered && this.exchange.streamedBody?.rewindable !== false;
  }

  /** Sends the request, if that is still to do. */
  open(): void {
    if (this.#wire !== "idle") return;
    const { session, host } = this.#owner;
    const { request } = this.exchange;
    const { body, trailers, expectsContinue } = request;
    const bodiless = body === null && trailers === undefined;
    this.exchange.sent = true;
    this.#wire = "halfClosedLocal";
    session.sendFields(this.id, requestFields(request, host.route), bodiless);
    if (bodiless) return;
    const sender = new DataSender(session, this.id);
    const ready = isBytes(body) && !trailers && !expectsContinue;
    if (!(ready && sender.sendWhole(body))) this.#startUpload(sender);
  }

  onFields(fields: Field[] | undefined, end: boolean): void {
    if (this.#stage === "complete") return;
    this.#owner.answering(this);
    try {
      if (!fields) {
        const { maxHeaderSize } = this.#owner.host.route.settings;
        throw new Fault("HEADERS_TOO_LARGE", `it exceeds ${maxHeaderSize} bytes (maxHeaderSize)`);
      }
      if (this.#stage !== "body") this.#onHead(fields);
      else if (end) this.#trailers = regularFields(fields);
      else throw malformed("it has a second head");
    } catch (fault) {
      return this.#refuse(fault);
    }
    if (end) this.#onEnd();
  }

  onData({ payload, length, flags }: frames.Frame): void {
    if (this.#stage === "complete") return;
    if (this.#stage !== "body") return this.#refuse(malformed("its body came before its head"));
    if ((this.#window -= length) < 0) {
      return this.#refuse(malformed("it sent more than its window allows"), "FLOW_CONTROL_ERROR");
    }
    if (this.#remaining !== undefined && (this.#remaining -= payload.length) < 0) {
      return this.#refuse(malformed("its body is longer than its head says"));
    }
    this.#owner.answering(this);
    this.#credit(length - payload.length);
    if (payload.length > 0) this.#fresh.push(payload);
    if (flags & frames.END_STREAM) this.#onEnd();
  }

  onWindow(increment: number): void {
    if (increment === 0) this.#refuse(malformed("it widened a stream's window by nothing"));
    else this.changeWindow(increment);
  }

  onReset(code: string): void {
    this.#wire = "closed";
    if (this.#stage !== "complete") {
      this.flush();
      return this.#owner.reset(this, code);
    }
    // §8.1: a server that has answered may turn down the rest of the request.
    this.stop(answeredEarly());
    this.#deliver();
  }

  changeWindow(change: number): void {
    if (this.#sender?.widen(change) !== false) return;
    this.#refuse(malformed("it widened a stream's window past 31 bits"), "FLOW_CONTROL_ERROR");
  }

  /** Hands on what has come of a body that is not complete yet. */
  flush(): void {
    if (this.#stage !== "body" || this.exchange.settled) return;
    this.#keepFresh();
    this.#deliver();
    this.exchange.lull();
  }

  abandon(_exchange: Exchange, reason: unknown): void {
    this.#held = [];
    this.stop(reason);
    this.#owner.left(this);
  }

  throttle(): void {
    this.#deliver();
    if (!this.exchange.settled) this.#owner.host.changed();
  }

  /** Resets the stream if it is open, and ends its upload. `keep` spares its body for a new try. */
  stop(reason: unknown, keep = false): void {
    this.#reset("CANCEL");
    this.#sender?.stop();
    this.#upload?.stop(reason instanceof Fault ? new Error(reason.why) : reason, keep);
    this.#sender = this.#upload = undefined;
  }

  #reset(code: frames.ErrorCode): void {
    const open = this.#wire !== "idle" && this.#wire !== "closed";
    if (open) this.#owner.session.send(frames.RST_STREAM, 0, this.id, frames.errorCode(code));
    this.#wire = "closed";
  }

  /** §5.4.2: an error that costs this stream, and no other. */
  #refuse(fault: unknown, code: frames.ErrorCode = "PROTOCOL_ERROR"): void {
    this.#reset(code);
    this.exchange.fail(fault);
  }

  #halfClose(half: "halfClosedLocal" | "halfClosedRemote"): void {
    this.#wire = this.#wire === "open" ? half : "closed";
  }

  #startUpload(sender: DataSender): void {
    const { session, host } = this.#owner;
    this.#wire = "open";
    this.#sender = sender;
    this.#upload = new Upload(this.exchange, {
      mayRefuse: () => !this.answered,
      write: (chunk) => sender.write(chunk),
      end: (trailers) => {
        if (trailers.length > 0) session.sendFields(this.id, trailers, true);
        else session.send(frames.DATA, frames.END_STREAM, this.id, "");
        this.#halfClose("halfClosedLocal");
        return session.writeBuffer.drained();
      },
      done: () => {
        this.#sender = this.#upload = undefined;
        session.writeBuffer.shrink();
        this.#deliver();
      },
    }, host.route.settings.continueTimeout);
  }

  #onHead(fields: Field[]): void {
    const head = responseHead(fields);
    const { status } = head;
    this.#stage = "informed";
    this.exchange.streamedBody?.forget();
    if (status === 100 || (status >= 200 && status < 300)) this.#upload?.proceed();
    if (status < 200) return this.exchange.inform(head);
    this.#remaining = bodyLength(head, this.exchange.request.method);
    this.#stage = "body";
    this.#status = status;
    this.exchange.respond(head);
  }

  #onEnd(): void {
    if (this.exchange.settled) return;
    if (this.#stage !== "body") return this.#refuse(malformed("it ended without a final head"));
    if (this.#remaining) return this.#refuse(malformed("its body is shorter than its head says"));
    this.#keepFresh();
    this.#stage = "complete";
    this.#halfClose("halfClosedRemote");
    // A success may come before the upload has ended, and the server then wants the rest.
    if (this.#upload && this.#status >= 300) this.stop(answeredEarly());
    this.exchange.arrived();
    this.#deliver();
  }

  #keepFresh(): void {
    const fresh = this.#fresh;
    if (fresh.length === 0) return;
    if ((this.#held.at(-1)?.length ?? Infinity) < SMALL_CHUNK) fresh.unshift(this.#held.pop()!);
    this.#held.push(concat(fresh));
    this.#fresh = [];
  }

  #credit(length: number): void {
    if ((this.#uncredited += length) < STREAM_WINDOW / 4 || this.#stage !== "body") return;
    this.#owner.session.send(frames.WINDOW_UPDATE, 0, this.id, frames.uint32(this.#uncredited));
    this.#window += this.#uncredited;
    this.#uncredited = 0;
  }

  #deliver(): void {
    const { exchange } = this;
    while (this.#held.length > 0 && !exchange.paused) {
      const chunk = this.#held.shift()!;
      this.#credit(chunk.length);
      exchange.data(chunk);
    }
    if (this.#stage !== "complete" || this.#held.length > 0 || exchange.paused) return;
    if (!this.#upload) {
      exchange.release();
      this.#owner.left(this);
    }
    exchange.end(this.#trailers);
  }
}

function answeredEarly(): Error {
  return new Error("The peer answered before the request body had ended");
}
