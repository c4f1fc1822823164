/** The server beside its peers, each in a process of its own. It needs wrk and h2load. */
import { delay } from "@std/async/delay";
import { compute } from "../apps/cpu.ts";
import { bare, bulkhead, denoServe, type Running } from "../servers.ts";
import { compare, median } from "./report.ts";
import { h2load, type Load, measure, SECONDS, wrk } from "./wrk.ts";

type Starts = Record<string, () => Promise<Running>>;

/** Each round has a new process, and nothing else is running. */
function each(starts: Starts, run: (url: string) => Promise<number>) {
  return Object.fromEntries(
    Object.entries(starts).map(([name, start]) => [name, async () => {
      await using server = await start();
      return await run(server.url);
    }]),
  );
}

function throughput(title: string, path: string, load: Load, starts: Starts) {
  const contestants = each(starts, async (url) => (await measure(url + path, load)).rate);
  return compare({ title, unit: "requests/s", contestants });
}

const pair = (app: string, options = {}): Starts => ({
  "Bulkhead": () => bulkhead(app, options),
  "Deno.serve": () => bare(app),
});

const stepsPerMs = 5e4 / median(Array.from({ length: 9 }, () => {
  const start = performance.now();
  compute(5e4);
  return performance.now() - start;
}));
const cpu = (ms: number) => `/${Math.round(ms * stepsPerMs)}`;

await throughput("hello, 64 connections", "/", { connections: 64 }, {
  ...pair("hello"),
  "Piscina": () => bare("piscina"),
});

await throughput("other settings: hello, 64 connections", "/", { connections: 64 }, {
  "Bulkhead": () => bulkhead("hello"),
  "shared": () => bulkhead("hello", { workers: { isolation: "shared" } }),
  "process": () => bulkhead("hello", { workers: { backend: "process" } }),
  "node adapter": () => bulkhead("hello", { adapter: "node" }),
  "fresh": () => bulkhead("hello", { workers: { isolation: "fresh" } }),
});

await compare({
  title: "h2c, 64 streams",
  unit: "requests/s",
  contestants: each(pair("hello"), h2load),
});

const user = JSON.stringify({ name: "Ada", tags: Array(100).fill("abcdefg") });
await throughput("1 KiB JSON POST, a router and three layers", "/users/7", {
  connections: 64,
  body: user,
  expect: '{"id":"7","name":"Ada"}',
}, { "Bulkhead": () => bulkhead("json"), "Hono": () => bare("json_hono") });

await compare({
  title: "p99 of a fast route beside four clients of a 100 ms CPU route",
  unit: "ms",
  lowerIsBetter: true,
  contestants: each({
    "Bulkhead": () => bulkhead("cpu"),
    "deno serve": () => denoServe("cpu"),
    "deno serve --parallel": () => denoServe("cpu", "--parallel"),
  }, async (url) => {
    // Four that connect in one instant all land on one thread of --parallel, and spare the other.
    const slow = Promise.all([0, 50, 100, 150].map(async (ms) => {
      await delay(ms);
      await wrk(url + cpu(100), { connections: 1, expect: "hello", seconds: SECONDS + 5 });
    }));
    await delay(200);
    const { p99 } = await measure(url, { connections: 8 });
    await slow;
    return p99 / 1000;
  }),
});

await throughput("5 ms of CPU, 64 connections", cpu(5), { connections: 64 }, pair("cpu"));

await throughput(
  "10 ms of awaiting, 1,000 connections, shared",
  "/wait/10",
  { connections: 1000 },
  pair("work", { workers: { isolation: "shared" } }),
);

await compare({
  title: "one connection, sequential",
  unit: "µs at the median",
  lowerIsBetter: true,
  contestants: each(pair("hello"), async (url) => (await measure(url, { connections: 1 })).p50),
});
