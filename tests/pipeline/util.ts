import { delay } from "@std/async/delay";
import { type Handler, type Layer, pipeline, type Target } from "../../pipeline/mod.ts";

export const encode = (text: string): Uint8Array<ArrayBuffer> => new TextEncoder().encode(text);
export const ok: Handler = () => new Response("ok");
export const echo: Handler = (request) => new Response(request.body);
export const get = (path = "/", init?: RequestInit): Request =>
  new Request(`http://a${path}`, init);

export interface Site extends AsyncDisposable {
  url: string;
  port: number;
  /** What reached `Deno.serve` as an error. */
  errors: unknown[];
  fetch(path?: string, init?: RequestInit): Promise<Response>;
}

/** Layers and a target on a bare `Deno.serve`, on a free loopback port. */
export function site(layers: Layer[], target: Target): Site {
  const pipe = through(layers, target);
  const errors: unknown[] = [];
  const server = Deno.serve({
    hostname: "127.0.0.1",
    port: 0,
    onListen() {},
    onError: (error) => (errors.push(error), new Response(null, { status: 500 })),
  }, pipe.handle);
  const { port } = server.addr;
  const url = `http://127.0.0.1:${port}`;
  const client = Deno.createHttpClient({});
  return {
    url,
    port,
    errors,
    fetch: (path = "/", init) => fetch(url + path, { client, ...init }),
    async [Symbol.asyncDispose]() {
      client.close();
      await pipe.close();
      await server.shutdown();
    },
  };
}

export function through(layers: Layer[], target: Target) {
  return layers.reduce((p, layer) => p.use(layer), pipeline()).to(target);
}

/** A stream that the test feeds by hand. */
export function feed() {
  let controller!: ReadableStreamDefaultController<Uint8Array>;
  const cancelled = Promise.withResolvers<unknown>();
  const stream = new ReadableStream<Uint8Array>({
    start: (c) => void (controller = c),
    cancel: cancelled.resolve,
  });
  return {
    stream,
    cancelled: cancelled.promise,
    send: (text: string) => controller.enqueue(encode(text)),
    end: () => controller.close(),
    fail: (error: unknown) => controller.error(error),
  };
}

export const streamOf = (...parts: string[]): ReadableStream<Uint8Array> =>
  ReadableStream.from(parts.map(encode));

/** Reads until `text` has come, and leaves the rest of the stream to be read. */
export async function readText(
  body: ReadableStream<Uint8Array> | null,
  text: string,
): Promise<void> {
  let seen = "";
  for await (const chunk of body!.values({ preventCancel: true })) {
    if ((seen += new TextDecoder().decode(chunk)).length >= text.length) break;
  }
  if (seen !== text) throw new Error(`Got ${JSON.stringify(seen)}, wanted ${JSON.stringify(text)}`);
}

export const rest = async (response: Response): Promise<string> =>
  (await Array.fromAsync(response.body!, (chunk) => new TextDecoder().decode(chunk))).join("");

export async function statusOf(pending: Promise<Response>): Promise<number> {
  const response = await pending;
  await response.arrayBuffer();
  return response.status;
}

export function aborted(signal: AbortSignal): Promise<unknown> {
  if (signal.aborted) return Promise.resolve(signal.reason);
  return new Promise((resolve) => signal.addEventListener("abort", () => resolve(signal.reason)));
}

/** Values that arrive by callback, to be awaited one by one. */
export function mailbox<T>() {
  let controller!: ReadableStreamDefaultController<T>;
  const reader = new ReadableStream<T>({ start: (c) => void (controller = c) }).getReader();
  const all: T[] = [];
  return {
    all,
    put: (value: T): void => (all.push(value), controller.enqueue(value)),
    take: async (): Promise<T> => (await reader.read()).value!,
  };
}

/** Sends a request that `fetch` would correct or refuse, and returns the whole answer. */
export async function raw(port: number, line: string, ...fields: string[]): Promise<string> {
  const conn = await Deno.connect({ hostname: "127.0.0.1", port });
  const head = [`${line} HTTP/1.1`, "Host: site.test", "Connection: close", ...fields];
  await conn.write(encode(`${head.join("\r\n")}\r\n\r\n`));
  return await new Response(conn.readable).text();
}

/** Collects what is logged through one console method, until disposed. */
export function capture(method: "error" | "warn"): Disposable & { lines: string[] } {
  const original = console[method];
  const lines: string[] = [];
  console[method] = (...parts) => void lines.push(parts.join(" "));
  return { lines, [Symbol.dispose]: () => console[method] = original };
}

/** Lets every promise reaction that is due run. */
export const turn = (): Promise<void> => delay(0);

/** A Transport whose every call fails as a client's does, and says whether it was sent. */
export function failing(sent: boolean) {
  const self = {
    calls: 0,
    handle: () => (self.calls++, Promise.reject(Object.assign(new Error("lost"), { sent }))),
    close: () => Promise.resolve(),
    [Symbol.asyncDispose]: () => Promise.resolve(),
  };
  return self;
}

/** The origin of a loopback port that has just been closed. */
export function deadOrigin(): string {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  return `http://127.0.0.1:${listener.addr.port}`;
}

/** Keeps the timers of exactly `ms` from starting, so that the test says when their time is up. */
export function heldTimers(ms: number) {
  const real = { setTimeout, clearTimeout };
  const held = new Map<object, () => void>();
  let count = 0;
  Object.assign(globalThis, {
    setTimeout(run, delay, ...rest) {
      if (delay !== ms) return real.setTimeout(run, delay, ...rest);
      const id = { number: ++count };
      held.set(id, run);
      return id;
    },
    clearTimeout: (id) => held.delete(id) || real.clearTimeout(id),
  });
  return {
    /** How many have been set, those that were cleared included. */
    count: () => count,
    fire() {
      for (const [id, run] of [...held]) if (held.delete(id)) run();
    },
    [Symbol.dispose]: () => void Object.assign(globalThis, real),
  };
}
