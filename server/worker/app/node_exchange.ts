import type { ServerResponse } from "node:http";
import type { Context } from "../../../pipeline/context.ts";
import { HOST } from "../../wire/request_host.ts";
import { withoutTickHook } from "../current_task.ts";
import { HandlerEnd, LETTING_GO_MS } from "./handler_end.ts";
import type { MemorySocket, SocketUser } from "./memory_socket.ts";
import { NodeRequest } from "./node_request.ts";
import { type AppConnection, NodeResponse } from "./node_response.ts";
import { acceptWebSocket } from "./node_web_socket.ts";
import type { Fields, Part } from "./response_reader.ts";

/** One request and its response, on a connection to a `node:http` server. */
export class NodeExchange implements SocketUser, AppConnection {
  readonly #request: Request;
  readonly #context: Context;
  readonly #socket: MemorySocket;
  readonly #keep: () => void;
  readonly #input: NodeRequest;
  readonly #output: NodeResponse;
  #handlerEnd: HandlerEnd | undefined;
  #isReading = false;
  #isAborted = false;
  #roomMade: (() => void) | undefined;

  /** `keep` is called if the connection can take another request. */
  constructor(request: Request, context: Context, socket: MemorySocket, keep: () => void) {
    this.#request = request;
    this.#context = context;
    this.#socket = socket;
    this.#keep = keep;
    this.#input = new NodeRequest(request);
    this.#output = new NodeResponse(request.method, context, this);
  }

  start(): Promise<Response> {
    const socket = this.#socket;
    socket.exchange = this;
    socket.setTimeout(socket.server?.timeout ?? 0);
    let thrown: { error: unknown } | undefined;
    try {
      withoutTickHook(() => socket.give(this.#input.first, this.#input.hasMore));
    } catch (error) {
      thrown = { error };
    }
    // A signal is costly to make, and many responses are complete by now.
    if (!this.#output.isWhole) {
      const { signal } = this.#context;
      if (signal.aborted) this.#abort(signal.reason);
      else signal.addEventListener("abort", () => this.#abort(signal.reason));
    }
    // As on a real connection, what a listener throws is an uncaught error.
    if (thrown) reportError(thrown.error);
    return this.#output.response;
  }

  get isAnswered(): boolean {
    return this.#output.isComplete;
  }

  handlerReturned(promise: Promise<unknown>): void {
    (this.#handlerEnd ??= new HandlerEnd()).follow(promise);
  }

  /** The app hears of it at once. The request is over only when its handler is. */
  #abort(reason: unknown): void {
    const socket = this.#socket;
    if (socket.exchange !== this) return;
    const response = socket._httpMessage;
    const fail = () => this.#output.fail(reason);
    if (response && !response.writableEnded && this.#output.isOwed && !socket.destroyed) {
      this.#isAborted = true;
      (this.#handlerEnd ??= new HandlerEnd()).await(response, socket.isWatched).then(fail);
    } else fail();
    socket.destroy();
  }

  /** The end of the upload is not the socket's: Node would take that for a client that has left. */
  wanted(): void {
    this.#roomMade?.();
    if (!this.#input.hasMore || this.#isReading) return;
    this.#isReading = true;
    this.#input.read().then((bytes) => {
      this.#isReading = false;
      this.#socket.touch();
      // Node's parser swallows the kill of a thread that spins in a listener, and there is only one.
      // So no other listener may run after it: this reads the news that the Worker is stopped.
      this.#context.get(HOST)?.clientGone?.(0);
      if (bytes && !this.#socket.destroyed) this.#socket.push(bytes);
    }, (error) => {
      // Closing the socket cancels the upload, which then seems to end short of its length.
      if (!this.#socket.destroyed) this.#abort(error);
    }).catch(reportError);
  }

  write(parts: Part[], written: () => void): void {
    this.#output.write(parts, written);
  }

  ended(): void {
    this.#output.end();
  }

  closed(error: Error | null): void {
    this.#roomMade?.();
    this.#input.cancel();
    if (this.#isAborted) return;
    // Node's parser has refused the request, and its 400 or 431 ends with the connection.
    if (/^HPE_/.test(Object(error).code)) this.#output.end();
    this.#output.fail(
      error ?? new Error("The app closed the connection before its response ended"),
    );
  }

  hangUp(): void {
    if (this.#socket.exchange === this) this.#socket.destroy();
  }

  finish(deliver: () => void): void {
    // The app hears that its response has finished in a tick that is queued before this one.
    process.nextTick(() => {
      const response = this.#socket._httpMessage;
      if (response && !this.#socket.destroyed) return this.#awaitEnd(response, deliver);
      this.#leave();
      deliver();
    });
  }

  /** It has written as many bytes as it declared, and has yet to call `end`. */
  #awaitEnd(response: ServerResponse, deliver: () => void): void {
    let lingering: (() => void) | undefined;
    const turn = setImmediate(() => {
      const timer = setTimeout(() => this.hangUp(), LETTING_GO_MS);
      const closed = new Promise<void>((resolve) => lingering = resolve);
      this.#context.waitUntil(closed.then(() => clearTimeout(timer)));
      deliver();
    });
    response.once("close", () => {
      clearImmediate(turn);
      this.#leave();
      (lingering ?? deliver)();
    });
  }

  #leave(): void {
    const socket = this.#socket;
    if (this.#input.hasMore || this.#isReading || !socket.isIdle) return void socket.destroy();
    socket.exchange = undefined;
    socket.setTimeout(0);
    this.#keep();
  }

  switchProtocols(fields: Fields, output: ReadableStream<Uint8Array>): Response {
    const input = (bytes: Uint8Array) =>
      new Promise<void>((resolve) => {
        this.#roomMade = resolve;
        if (this.#socket.destroyed || this.#socket.push(bytes)) resolve();
      });
    return acceptWebSocket(this.#request, fields, { output, input, close: () => this.hangUp() });
  }
}
