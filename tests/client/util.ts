import { assertEquals, assertInstanceOf } from "@std/assert";
import { delay } from "@std/async/delay";
import { ClientError } from "../../client/mod.ts";

// The proxy of whoever runs the tests must not stand between them and their own servers.
for (const name of ["http_proxy", "https_proxy", "all_proxy", "no_proxy"]) {
  Deno.env.delete(name);
  Deno.env.delete(name.toUpperCase());
}

export const HOST = "127.0.0.1";

export const bytesOf = (text: string) => Uint8Array.from(text, (char) => char.charCodeAt(0));

export function textOf(bytes: Uint8Array): string {
  let text = "";
  for (let at = 0; at < bytes.length; at += 8192) {
    text += String.fromCharCode(...bytes.subarray(at, at + 8192));
  }
  return text;
}

export const ok = (body = "ok", fields = "") =>
  `HTTP/1.1 200 OK\r\n${fields}content-length: ${body.length}\r\n\r\n${body}`;

/** One end of a socket, read and written as Latin-1 text. */
export class Wire {
  #text = "";

  constructor(public socket: Deno.Conn) {}

  async #more(): Promise<boolean> {
    const buffer = new Uint8Array(65536);
    const count = await this.socket.read(buffer).catch(() => null);
    if (count !== null) this.#text += textOf(buffer.subarray(0, count));
    return count !== null;
  }

  async take(count: number): Promise<string> {
    while (this.#text.length < count) if (!await this.#more()) throw new Error("Closed early");
    const text = this.#text.slice(0, count);
    this.#text = this.#text.slice(count);
    return text;
  }

  async until(end: string): Promise<string> {
    while (!this.#text.includes(end)) if (!await this.#more()) throw new Error("Closed early");
    return this.take(this.#text.indexOf(end) + end.length);
  }

  head(): Promise<string> {
    return this.until("\r\n\r\n");
  }

  /** The target of the next request. */
  async path(): Promise<string> {
    return (await this.head()).split(" ")[1]!;
  }

  /** All that comes until the other side closes. */
  async rest(): Promise<string> {
    while (await this.#more());
    return this.take(this.#text.length);
  }

  async send(text: string): Promise<void> {
    const bytes = bytesOf(text);
    for (let at = 0; at < bytes.length;) at += await this.socket.write(bytes.subarray(at));
  }

  /** Reads a head, answers it, and returns it. */
  async answer(text = ok()): Promise<string> {
    const head = await this.head();
    await this.send(text);
    return head;
  }

  close(): void {
    try {
      this.socket.close();
    } catch { /* Closed already. */ }
  }
}

/** A server whose every byte the test writes: one connection at a time, or all by a script. */
export function peer(script?: (wire: Wire) => unknown, port = 0) {
  const listener = Deno.listen({ hostname: HOST, port });
  const wires: Wire[] = [];
  const running: Promise<unknown>[] = [];
  const accept = async () => {
    const socket = await listener.accept();
    socket.setNoDelay(true);
    wires.push(new Wire(socket));
    return wires.at(-1)!;
  };
  const serving = script && (async () => {
    while (true) {
      const wire = await accept();
      running.push((async () => await script(wire))().catch(() => {}).then(() => wire.close()));
    }
  })().catch(() => {});
  return {
    origin: `http://${HOST}:${listener.addr.port}`,
    host: `${HOST}:${listener.addr.port}`,
    port: listener.addr.port,
    wires,
    accept,
    async [Symbol.asyncDispose]() {
      listener.close();
      await serving;
      for (const wire of wires) wire.close();
      await Promise.all(running);
    },
  };
}

/** A script that answers every request on a connection in the same way. */
export const always = (text = ok()) => async (wire: Wire) => {
  while (true) await wire.answer(text);
};

/** `Deno.serve` on a free port. */
export function site(handler: Deno.ServeHandler<Deno.NetAddr>, options = {}) {
  const stop = new AbortController();
  const server = Deno.serve(
    { hostname: HOST, port: 0, onListen() {}, signal: stop.signal, ...options },
    handler,
  );
  return {
    origin: `${"cert" in options ? "https" : "http"}://${HOST}:${server.addr.port}`,
    port: server.addr.port,
    [Symbol.asyncDispose]: () => (stop.abort(), server.finished),
  };
}

/** Answers with what it was sent, as JSON. */
export async function mirror(request: Request): Promise<Response> {
  const { method, url } = request;
  const headers = Object.fromEntries(request.headers);
  return Response.json({ method, url, headers, body: await request.text() });
}

/** An origin on which nothing listens. */
export function deadOrigin(): string {
  using listener = Deno.listen({ hostname: HOST, port: 0 });
  return `http://${HOST}:${listener.addr.port}`;
}

/** Makes disposal destroy a client, so that a failed assertion is not hidden behind a wait. */
export function owned<T extends { destroy(): Promise<void> }>(client: T): T & AsyncDisposable {
  return Object.assign(client, { [Symbol.asyncDispose]: () => client.destroy() });
}

export async function bodyOf(pending: Promise<Response>): Promise<string> {
  return await (await pending).text();
}

/** What a promise rejects with. */
export function reasonOf(promise: Promise<unknown>): Promise<unknown> {
  return promise.then((value) => {
    throw new Error(`Expected a failure, got ${Deno.inspect(value)}`);
  }, (error) => error);
}

/** Asserts that a promise rejects with a ClientError of this code. */
export async function fails(promise: Promise<unknown>, code: string, sent?: boolean) {
  const error = await reasonOf(promise) as ClientError;
  assertInstanceOf(error, ClientError, `Expected ${code}, got ${Deno.inspect(error)}`);
  assertEquals([error.code, error.sent], [code, sent ?? error.sent], error.message);
  return error;
}

export function event(target: EventTarget, type: string): Promise<Event> {
  return new Promise((resolve) => target.addEventListener(type, resolve, { once: true }));
}

export { delay };

/** For a condition that no event announces. */
export async function until(holds: () => boolean | Promise<boolean>): Promise<void> {
  for (const limit = Date.now() + 20_000; !await holds(); await delay(2)) {
    if (Date.now() > limit) throw new Error(`Never true: ${holds}`);
  }
}

/** A body that the test feeds, and that tells when it is cancelled. */
export function feed() {
  const cancelled = Promise.withResolvers<unknown>();
  let controller!: ReadableStreamDefaultController<Uint8Array>;
  const body = new ReadableStream({
    start: (own) => void (controller = own),
    cancel: cancelled.resolve,
  });
  return {
    body,
    cancelled: cancelled.promise,
    send: (text: string) => controller.enqueue(bytesOf(text)),
    end: () => controller.close(),
    fail: (error: unknown) => controller.error(error),
  };
}

/** A body with no end, which counts what has been taken from it. */
export function endless() {
  const cancelled = Promise.withResolvers<unknown>();
  const source = {
    taken: 0,
    cancelled: cancelled.promise,
    body: new ReadableStream({
      pull(controller) {
        source.taken += 65536;
        controller.enqueue(new Uint8Array(65536));
      },
      cancel: cancelled.resolve,
    }),
    /** Resolves with the count, once it has stopped growing. */
    async stalled() {
      for (let last = 0; last === 0 || last !== source.taken; await delay(60)) {
        if ((last = source.taken) > 2 ** 28) throw new Error("Nothing holds the producer back");
      }
      return source.taken;
    },
  };
  return source;
}

export const streamOf = (...chunks: string[]) => ReadableStream.from(chunks.map(bytesOf));

/** Settings for fast-check: the same cases every time, unless `SEED` or `RUNS` asks for others. */
export function seeded(runs: number) {
  return { seed: Number(Deno.env.get("SEED") ?? 1), numRuns: Number(Deno.env.get("RUNS") ?? runs) };
}

/** A connector whose sockets give one byte for each read. */
export async function trickling({ hostname, port }: { hostname: string; port: number }) {
  const socket = await Deno.connect({ hostname, port });
  const read = socket.read.bind(socket);
  return Object.assign(socket, { read: (buffer: Uint8Array) => read(buffer.subarray(0, 1)) });
}
