/** What the server costs in memory and in stalls. It reads /proc, and needs curl. */
import { delay } from "@std/async/delay";
import { serve } from "../../mod.ts";
import { bare, bulkhead, type Running } from "../servers.ts";
import { each } from "./contest.ts";
import { subscribe } from "./event_streams.ts";
import { compare, type Figures } from "./report.ts";
import { cpuTime, memory, wakeUps } from "./usage.ts";

const GIB = 2 ** 30;

function both(run: (server: Running) => Promise<number | Figures>, options = {}, app = "work") {
  return each({ "Bulkhead": () => bulkhead(app, options), "Deno.serve": () => bare(app) }, run);
}

async function transfer({ url }: Running, way: "up" | "down", file: string): Promise<number> {
  const args = way === "up"
    ? ["-T", file, `${url}/up/0`]
    : ["-o", "/dev/null", "-w", "%{size_download}", `${url}/down/${GIB}`];
  const start = performance.now();
  const { stdout } = await new Deno.Command("curl", { args: ["-s", "--noproxy", "*", ...args] })
    .output();
  const moved = new TextDecoder().decode(stdout);
  if (Number(moved) !== GIB) throw new Error(`Moved ${moved} bytes`);
  return GIB / 1000 / (performance.now() - start);
}

const file = await Deno.makeTempFile();
await Deno.truncate(file, GIB);
for (const way of ["up", "down"] as const) {
  await compare({
    title: `1 GiB ${way}`,
    contestants: both(async (server) => {
      // The first transfer gives the memory, and is the warm-up for the second.
      const before = memory(server, "now");
      await transfer(server, way, file);
      const [extra, cpu] = [memory(server, "peak") - before, cpuTime(server)];
      return {
        "MB/s": await transfer(server, way, file),
        "ms of CPU": (cpuTime(server) - cpu) / 1000,
        "MiB of extra memory": extra,
      };
    }, { maxBody: GIB }),
  });
}
await Deno.remove(file);

const STREAMS = 10_000;
const EVENTS = 5;
const MANY = { maxInFlight: STREAMS + 1, workers: { isolation: "auto" } };

async function broadcast(server: Running): Promise<number> {
  using streams = new DisposableStack();
  const heard: Promise<void>[] = [];
  while (heard.length < STREAMS) {
    await Promise.all(Array.from({ length: 250 }, async () => {
      const stream = streams.use(await subscribe(server));
      await stream.until(": open", 1);
      heard.push(stream.until("data: tick", EVENTS));
    }));
  }
  for (let sent = 0; sent < EVENTS; sent++) await (await fetch(`${server.url}/tick`)).text();
  await Promise.all(heard);
  return memory(server, "peak");
}

await compare({
  title: "10,000 open event streams, auto, all of which get every event",
  unit: "MiB at the peak",
  contestants: {
    ...both(broadcast, MANY),
    "node adapter": both(broadcast, { ...MANY, adapter: "node" }).Bulkhead!,
  },
});

await compare({
  title: "idle memory",
  unit: "MiB",
  contestants: both(async (server) => (await delay(1000), memory(server, "now")), {}, "hello"),
});

await compare({
  title: "idle wake-ups",
  unit: "in 5 s",
  rounds: 1,
  contestants: both(
    async (server) => {
      await (await fetch(server.url)).text();
      // V8 tidies its heaps some seconds after a start.
      await delay(12_000);
      const before = wakeUps(server);
      await delay(5000);
      return wakeUps(server) - before;
    },
    {},
    "hello",
  ),
});

await compare({
  title: "the listener's longest stall while the pool grows to 64",
  unit: "ms",
  rounds: 5,
  contestants: {
    async Bulkhead() {
      const app = new URL("../apps/work.ts", import.meta.url);
      await using server = await serve(app, {
        hostname: "127.0.0.1",
        port: 0,
        workers: { max: 64 },
      });
      await (await fetch(`${server.url}/hello`)).text();
      const all = Array.from(
        { length: 64 },
        () => fetch(`${server.url}/wait/3000`).then((r) => r.text()),
      );
      while (server.inFlight < 64) await delay(1);
      let longest = 0;
      for (let last = performance.now(); server.inFlight === 64; last = performance.now()) {
        await delay(0);
        longest = Math.max(longest, performance.now() - last);
      }
      await Promise.all(all);
      return longest;
    },
    async "the longest of 64 `new Worker`"() {
      const all = [];
      let longest = 0;
      while (all.length < 64) {
        const start = performance.now();
        all.push(new Worker("data:text/javascript,onmessage=()=>{}", { type: "module" }));
        longest = Math.max(longest, performance.now() - start);
        await delay(10);
      }
      for (const worker of all) worker.terminate();
      await delay(2000);
      return longest;
    },
  },
});
