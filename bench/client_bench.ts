/** The client beside the global `fetch`, against `Deno.serve` in another process. */
import { Pool } from "../client/mod.ts";

const SERVER = `
  const large = new Uint8Array(16 << 20);
  const onListen = ({ port }) => console.log(String(port));
  Deno.serve({ hostname: "127.0.0.1", port: 0, onListen }, (request) =>
    new Response(request.url.endsWith("/large") ? large : "hello"));
  // The pipe closes when the benchmark ends, however it ends.
  for await (const _ of Deno.stdin.readable);
  Deno.exit();`;

async function startServer(): Promise<string> {
  const args = ["eval", SERVER];
  const server = new Deno.Command(Deno.execPath(), { args, stdin: "piped", stdout: "piped" })
    .spawn();
  const { value: port } = await server.stdout.getReader().read();
  server.unref();
  return `http://127.0.0.1:${parseInt(new TextDecoder().decode(port))}`;
}

type Get = (path: string) => Promise<Response>;

async function hellos(get: Get, callers: number, each: number): Promise<void> {
  await Promise.all(Array.from({ length: callers }, async () => {
    for (let i = 0; i < each; i++) {
      if (await (await get("/")).text() !== "hello") throw new Error("Wrong body");
    }
  }));
}

async function download(get: Get): Promise<void> {
  let size = 0;
  for await (const chunk of (await get("/large")).body!) size += chunk.length;
  if (size !== 16 << 20) throw new Error(`Got ${size} bytes`);
}

const WORK: Record<string, (get: Get) => Promise<void>> = {
  "client: one request at a time": (get) => hellos(get, 1, 1),
  "client: 1,000 requests over 50 connections": (get) => hellos(get, 50, 20),
  "client: a 16 MiB download": download,
};

const granted = (name: "net" | "run") => Deno.permissions.querySync({ name }).state === "granted";

if (granted("net") && granted("run")) {
  const origin = await startServer();
  const pool = new Pool(origin, { proxy: false });
  const clients: Record<string, Get> = {
    "Deno's fetch": (path) => fetch(origin + path),
    "Pool.request": (path) => pool.request(path),
    "Pool.fetch": pool.fetch,
  };
  for (const [group, work] of Object.entries(WORK)) {
    for (const [name, get] of Object.entries(clients)) {
      Deno.bench(name, { group, baseline: name === "Pool.request" }, async () => await work(get));
    }
  }
} else console.log("The rows beside fetch need a server and sockets: run `deno bench -A`.");

/** A Pool whose sockets are in memory, and answer each write with the same bytes. */
function answeredWith(fields: number, size: number): Get {
  const lines = Array.from({ length: fields }, (_, i) => `x-${i}: value\r\n`).join("");
  const body = "x".repeat(size);
  const answer = new TextEncoder().encode(
    `HTTP/1.1 200 OK\r\n${lines}content-length: ${size}\r\n\r\n${body}`,
  );
  const connector = () => {
    let left = answer.subarray(0, 0);
    let wake = () => {};
    const socket = {
      write: (bytes: Uint8Array) => (left = answer, wake(), Promise.resolve(bytes.length)),
      async read(buffer: Uint8Array) {
        if (left.length === 0) await new Promise<void>((resolve) => wake = resolve);
        const piece = left.subarray(0, buffer.length);
        buffer.set(piece);
        left = left.subarray(piece.length);
        return piece.length;
      },
      close() {},
      ref() {},
      unref() {},
    };
    return Promise.resolve(socket as unknown as Deno.Conn);
  };
  const pool = new Pool("http://memory", { connector, proxy: false });
  return (path) => pool.request(path);
}

// Ten times the work is to cost about ten times as much.
const SCALED: Record<string, (scale: number) => [string, Get, number]> = {
  "client: a queue": (scale) => [`${2000 * scale} requests`, answeredWith(0, 5), 2000 * scale],
  "client: a head": (scale) => [`${300 * scale} fields`, answeredWith(300 * scale, 5), 1],
  "client: a body": (scale) => [`${scale} MiB`, answeredWith(0, scale << 20), 1],
};

for (const [title, make] of Object.entries(SCALED)) {
  for (const scale of [1, 10]) {
    const [name, get, count] = make(scale);
    Deno.bench(
      name,
      { group: `${title} ten times as large, in memory`, baseline: scale === 1 },
      async () => {
        await Promise.all(
          Array.from({ length: count }, async () => await (await get("/")).bytes()),
        );
      },
    );
  }
}
