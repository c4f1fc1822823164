/** The server beside a bare `Deno.serve`, each in a process of its own, under a very plain client. */
import { bare, bulkhead, type Running } from "./servers.ts";

const encoder = new TextEncoder();
const decoder = new TextDecoder();

/** Sends `request` `each` times on each of `connections`, and checks how every response ends. */
async function loadOf(
  { url }: Running,
  request: string,
  end: string,
  connections: number,
  each: number,
) {
  const address = { hostname: "127.0.0.1", port: Number(new URL(url).port) };
  const sockets = await Promise.all(
    Array.from({ length: connections }, () => Deno.connect(address)),
  );
  const bytes = encoder.encode(request);
  return async (): Promise<void> => {
    await Promise.all(sockets.map(async (socket) => {
      const buffer = new Uint8Array(4096);
      for (let sent = 0; sent < each; sent++) {
        for (let at = 0; at < bytes.length;) at += await socket.write(bytes.subarray(at));
        for (let text = ""; !text.endsWith(end);) {
          text += decoder.decode(buffer.subarray(0, await socket.read(buffer) ?? 0));
          if (!text.startsWith("HTTP/1.1 200")) throw new Error(`Wrong response: ${text}`);
        }
      }
    }));
  };
}

function get(path: string, fields = ""): string {
  return `GET ${path} HTTP/1.1\r\nHost: a\r\n${fields}\r\n`;
}

function post(path: string, body: string): string {
  return `POST ${path} HTTP/1.1\r\nHost: a\r\nContent-Length: ${body.length}\r\n\r\n${body}`;
}

async function start(server: Promise<Running>): Promise<Running> {
  // It ends by itself when this process does.
  (await server).child.unref();
  return server;
}

if (
  ["net", "run"].every((name) => Deno.permissions.querySync({ name } as never).state === "granted")
) {
  const ours = await start(bulkhead("hello"));
  const plain = await start(bare("hello"));
  const user = post("/users/7", JSON.stringify({ name: "Ada", tags: Array(100).fill("abcdefg") }));
  const rows: [string, Record<string, Running>, string, string, number, number][] = [
    [
      "3,000 requests, one at a time",
      { "Deno.serve": plain, "Bulkhead": ours },
      get("/"),
      "hello",
      1,
      3000,
    ],
    [
      '6,400 times "hello" over 64 connections',
      { "Deno.serve": plain, "Bulkhead": ours, "Piscina": await start(bare("piscina")) },
      get("/"),
      "hello",
      64,
      100,
    ],
    [
      "6,400 JSON POSTs through a router and three layers",
      { "Hono": await start(bare("json_hono")), "Bulkhead": await start(bulkhead("json")) },
      user,
      '"Ada"}',
      64,
      100,
    ],
  ];
  for (const [title, servers, ...load] of rows) {
    for (const [index, [name, server]] of Object.entries(servers).entries()) {
      const options = { group: `server: ${title}`, baseline: index === 0, n: 5, warmup: 5 };
      Deno.bench(name, options, await loadOf(server, ...load));
    }
  }

  // Ten times the work is to cost about ten times as much.
  const work = await start(bulkhead("work", { workers: { min: 1, max: 1 } }));
  const fields = (count: number) => `x-a: ${"v".repeat(400)}\r\n`.repeat(count);
  const scaled: Record<string, (scale: number) => [string, string, string, number, number]> = {
    "a queue": (scale) => [`${50 * scale} requests`, get("/hello"), "hello", 50 * scale, 1],
    "a head": (scale) => [`${12 * scale} fields`, get("/hello", fields(12 * scale)), "hello", 1, 1],
    "a body": (scale) => [`${scale} MB`, post("/up", "x".repeat(scale * 1e6)), "000000", 1, 1],
  };
  for (const [title, make] of Object.entries(scaled)) {
    for (const scale of [1, 10]) {
      const [name, ...load] = make(scale);
      const group = `server: ${title} ten times as large`;
      Deno.bench(name, { group, baseline: scale === 1 }, await loadOf(work, ...load));
    }
  }
} else console.log("The server's rows need processes and sockets: run `deno bench -A`.");
