import { assert, assertEquals } from "@std/assert";
import { delay } from "@std/async/delay";
import { fromFileUrl } from "@std/path";
import { serve, workers } from "../../server/mod.ts";
import { serveInMemory } from "../../server/testing.ts";

export { BACKENDS } from "../support/matrix.ts";

export const APP = new URL("./apps/app.ts", import.meta.url);
export const ISOLATIONS = ["exclusive", "fresh", "shared", "auto"];
export const bytes = (text) => new TextEncoder().encode(text);
export const text = (chunk) => new TextDecoder().decode(chunk);

/** Waits for a state that has no event of its own. The bound only turns a hang into a failure. */
export async function until(holds, describe = () => String(holds)) {
  const deadline = Date.now() + 30_000;
  while (!await holds()) {
    assert(Date.now() < deadline, `Never held: ${describe()}`);
    await delay(5);
  }
}

export function recorder() {
  const lines = [];
  /** An "auto" pool's changes of lane, which are no faults. */
  const moves = [];
  /** What the profiler found in routes that block. */
  const samples = [];
  const listOf = (line) =>
    /^Route .* blocks\. In a sample/.test(line)
      ? samples
      : line.startsWith("Route ")
      ? moves
      : lines;
  const add = (line) => void listOf(line).push(line);
  const logged = (pattern) =>
    until(() => lines.some((line) => pattern.test(line)), () => `${pattern} in ${lines}`);
  return { lines, moves, samples, logged, logger: { error: add, warn: add } };
}

/** The test app in a pool, behind a server. */
export async function start({ adapter = "deno", app = APP, server: listen = {}, ...options } = {}) {
  const { lines, moves, samples, logged, logger } = recorder();
  const notes = new Map();
  const gates = new Map();
  const gate = (name) => gates.get(name) ?? gates.set(name, Promise.withResolvers()).get(name);
  const bindings = {
    note: ([name, value]) => void notes.set(name, value),
    gate: (name) => gate(name).promise,
    ...options.bindings,
  };
  const pool = workers(app, { min: 1, spare: 0, logger, ...options, bindings });
  const server = adapter === "memory"
    ? await serveInMemory(pool, { logger, ...listen })
    : await serve(pool, { adapter, hostname: "127.0.0.1", port: 0, logger, ...listen });
  const client = Deno.createHttpClient({});
  return {
    pool,
    server,
    lines,
    moves,
    samples,
    logged,
    notes,
    fetch: server.fetch ??
      ((path, init) => fetch(server.url + path, { client, redirect: "manual", ...init })),
    webSocket: server.webSocket ??
      ((path, protocols) => new WebSocket(server.url + path, protocols)),
    open: (name = "go") => gate(name).resolve(),
    async seen(name) {
      await until(() => notes.has(name), () => `${name}; the log has ${lines}`);
      return notes.get(name);
    },
    /** Waits until nothing is under way and the pool is at full strength, then forgets the past. */
    async rest() {
      await until(() => {
        const { idle, running, queued, retiring, writtenOff } = pool.stats;
        return server.inFlight + running + queued + retiring + writtenOff === 0 &&
          idle >= (options.min ?? 1);
      }, () => `rest: ${server.inFlight} in flight, ${JSON.stringify(pool.stats)}`);
      notes.clear();
      gates.clear();
      return lines.splice(0);
    },
    async [Symbol.asyncDispose]() {
      client.close();
      await server.destroy();
    },
  };
}

export async function answers(site, path, status, body, init) {
  const response = await site.fetch(path, init);
  const got = await response.text();
  assertEquals([response.status, body === undefined ? undefined : got], [status, body]);
  return response;
}

/** A request whose client leaves when `leave` is called. */
export function leaving(site, path, init) {
  const controller = new AbortController();
  const outcome = site.fetch(path, { ...init, signal: controller.signal }).then((r) => r.text())
    .catch((e) => e);
  return () => (controller.abort(), outcome);
}

/** An upload that the test feeds. */
export function feed() {
  let controller;
  const body = new ReadableStream({ start: (own) => void (controller = own) });
  return { body, write: (part) => controller.enqueue(bytes(part)), end: () => controller.close() };
}

export function next(target, type) {
  return new Promise((resolve) => target.addEventListener(type, resolve, { once: true }));
}

/** A file whose existence lets spinning handlers go. */
export function latch() {
  const folder = Deno.makeTempDirSync();
  const path = `${folder}/open`;
  return {
    path,
    query: `until=${encodeURIComponent(path)}`,
    open: () => Deno.writeTextFileSync(path, ""),
    [Symbol.dispose]: () => Deno.removeSync(folder, { recursive: true }),
  };
}

/** A bare connection, for what no client would send. */
export async function connect({ server }) {
  const socket = await Deno.connect(server.addr);
  let received = "";
  async function more() {
    const buffer = new Uint8Array(65536);
    const count = await socket.read(buffer).catch(() => null);
    received += Buffer.from(buffer.subarray(0, count ?? 0)).toString("latin1");
    return count !== null;
  }
  return {
    async send(data) {
      const all = Buffer.from(data, "latin1");
      for (let at = 0; at < all.length;) at += await socket.write(all.subarray(at));
    },
    /** All that has come, once it matches or the connection has closed. */
    async read(pattern) {
      while (!pattern?.test(received) && await more());
      return received;
    },
    close: () => socket[Symbol.dispose](),
    [Symbol.dispose]: () => socket[Symbol.dispose](),
  };
}

/** apps/listener.ts in a process of its own. It shuts down when its input is closed. */
export async function spawn(options, { flags = ["-A"], descriptors = "hard" } = {}) {
  const program = new URL("./apps/listener.ts", import.meta.url).href;
  const config = fromFileUrl(new URL("../../deno.json", import.meta.url));
  const deno = [Deno.execPath(), "run", "-c", config, ...flags, program, JSON.stringify(options)];
  const child = new Deno.Command("bash", {
    args: ["-c", 'ulimit -n "$0" && exec "$@"', String(descriptors), ...deno],
    stdin: "piped",
    stdout: "piped",
    stderr: "piped",
  }).spawn();
  const errors = new Response(child.stderr).text();
  const reader = child.stdout.getReader();
  const url = text((await reader.read()).value).trim();
  await reader.cancel();
  const client = Deno.createHttpClient({});
  const stop = async () => {
    await child.stdin.close().catch(() => {});
    return { ...await child.status, errors: await errors };
  };
  return {
    child,
    url,
    stop,
    fetch: (path, init) => fetch(url + path, { client, ...init }),
    async [Symbol.asyncDispose]() {
      client.close();
      await stop();
    },
  };
}

export function isAlive(pid) {
  try {
    // A process that nobody has reaped has ended all the same.
    if (Deno.build.os === "linux") return !/\) Z /.test(Deno.readTextFileSync(`/proc/${pid}/stat`));
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}
