/** The server beside its peers, each in a process of its own. It needs wrk and h2load. */
import { delay } from "@std/async/delay";
import { bare, bulkhead, denoServe } from "../servers.ts";
import { each, type Starts, stepsFor } from "./contest.ts";
import { compare } from "./report.ts";
import { h2load, type Load, measure, SECONDS, wrk } from "./wrk.ts";

function throughput(title: string, path: string, load: Load, starts: Starts) {
  const contestants = each(starts, async (server) => {
    const { rate, cpu } = await measure(server, path, load);
    return { "requests/s": rate, "µs of CPU for each request": cpu };
  });
  return compare({ title, contestants });
}

const pair = (app: string): Starts => ({
  "Bulkhead": () => bulkhead(app),
  "Deno.serve": () => bare(app),
});
const AUTO = { workers: { isolation: "auto" } } as const;
const SMALL = { connections: 64 };

await throughput("hello, 64 connections", "/", SMALL, {
  ...pair("hello"),
  "the floor": () => bare("floor"),
  "auto": () => bulkhead("hello", AUTO),
  "Piscina": () => bare("piscina"),
});

await throughput("hello on the process backend", "/", SMALL, {
  "Bulkhead": () => bulkhead("hello", { workers: { backend: "process" } }),
  "Deno.serve": () => bare("hello"),
});

await throughput("a cache hit on the listener", "/", SMALL, {
  "Bulkhead": () => bulkhead("cached", { cached: true }),
  "Deno.serve": () => bare("hello"),
});

await throughput("other settings", "/", SMALL, {
  "Bulkhead": () => bulkhead("hello"),
  "shared": () => bulkhead("hello", { workers: { isolation: "shared" } }),
  "node adapter": () => bulkhead("hello", { adapter: "node" }),
  "fresh": () => bulkhead("hello", { workers: { isolation: "fresh" } }),
});

const KEYS = Array.from({ length: 64 }, (_, n) => `bulkhead-affinity=${n}`);
const SHARED = { isolation: "shared" } as const;
// Each request has another of 64 keys, as from that many clients.
await throughput("hello with affinity", "/", { ...SMALL, cookies: KEYS }, {
  "by cookie": () => bulkhead("hello", { workers: { ...SHARED, affinity: "cookie" } }),
  "shared": () => bulkhead("hello", { workers: SHARED }),
});

await throughput("hello with affinity, to clients that keep no cookie", "/", SMALL, {
  "by cookie": () => bulkhead("hello", { workers: { ...SHARED, affinity: "cookie" } }),
  "shared": () => bulkhead("hello", { workers: SHARED }),
});

await compare({
  title: "h2c, 64 streams",
  unit: "requests/s",
  contestants: each(pair("hello"), ({ url }) => h2load(url)),
});

const user = JSON.stringify({ name: "Ada", tags: Array(100).fill("abcdefg") });
await throughput("1 KiB JSON POST, a router and three layers", "/users/7", {
  connections: 64,
  body: user,
  expect: '{"id":"7","name":"Ada"}',
}, { "Bulkhead": () => bulkhead("json"), "Hono": () => bare("json_hono") });

await compare({
  title: "a fast route beside four clients of a 100 ms CPU route",
  contestants: each({
    "Bulkhead": () => bulkhead("cpu"),
    "auto": () => bulkhead("cpu", AUTO),
    "deno serve": () => denoServe("cpu"),
    "deno serve --parallel": () => denoServe("cpu", "--parallel"),
  }, async (server) => {
    const heavy = `${server.url}/${stepsFor(100)}`;
    // Four that connect in one instant all land on one thread of --parallel, and spare the other.
    const slow = Promise.all([0, 50, 100, 150].map(async (ms) => {
      await delay(ms);
      await wrk(heavy, { connections: 1, expect: "hello", seconds: SECONDS + 5 });
    }));
    await delay(200);
    const { p99, rate } = await measure(server, "/", { connections: 8 });
    await slow;
    return { "ms at p99": p99 / 1000, "requests/s": rate };
  }),
});

await throughput("5 ms of CPU, 64 connections", `/${stepsFor(5)}`, SMALL, {
  ...pair("cpu"),
  "auto": () => bulkhead("cpu", AUTO),
});

await compare({
  title: "one connection, sequential",
  unit: "µs at the median",
  contestants: each(pair("hello"), async (it) => (await measure(it, "/", { connections: 1 })).p50),
});
