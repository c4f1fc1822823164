/** What the server costs in memory and in stalls. It reads /proc, and needs curl. */
import { delay } from "@std/async/delay";
import { serve } from "../../mod.ts";
import { bare, bulkhead, type Running } from "../servers.ts";
import { compare } from "./report.ts";

const GIB = 2 ** 30;

function status({ child }: Running, field: "VmRSS" | "VmHWM"): number {
  const text = Deno.readTextFileSync(`/proc/${child.pid}/status`);
  return Number(new RegExp(`${field}:\\s*(\\d+)`).exec(text)![1]) / 1024;
}

/** How often any of its threads has been put on a core. */
function wakeUps({ child }: Running): number {
  const tasks = `/proc/${child.pid}/task`;
  return [...Deno.readDirSync(tasks)]
    .map(({ name }) => Number(Deno.readTextFileSync(`${tasks}/${name}/schedstat`).split(" ")[2]))
    .reduce((sum, count) => sum + count);
}

function both(run: (server: Running) => Promise<number>, options = {}, app = "work") {
  const contestant = (start: () => Promise<Running>) => async () => {
    await using server = await start();
    return await run(server);
  };
  return {
    "Bulkhead": contestant(() => bulkhead(app, options)),
    "Deno.serve": contestant(() => bare(app)),
  };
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
  const options = { maxBody: GIB };
  await compare({
    title: `1 GiB ${way}`,
    unit: "MB/s",
    contestants: both((s) => transfer(s, way, file), options),
  });
  await compare({
    title: `extra memory for 1 GiB ${way}`,
    unit: "MiB",
    lowerIsBetter: true,
    contestants: both(async (server) => {
      const before = status(server, "VmRSS");
      await transfer(server, way, file);
      return status(server, "VmHWM") - before;
    }, options),
  });
}
await Deno.remove(file);

const STREAMS = 10_000;
const EVENTS = 5;
const MANY = { maxInFlight: STREAMS + 1, workers: { isolation: "shared" } };

async function subscribe({ url }: Running): Promise<{ heard: Promise<void> }> {
  const socket = await Deno.connect({ hostname: "127.0.0.1", port: Number(new URL(url).port) });
  await socket.write(new TextEncoder().encode("GET /events HTTP/1.1\r\nHost: a\r\n\r\n"));
  const buffer = new Uint8Array(512);
  let text = "";
  const until = async (word: string, count: number) => {
    while (text.split(word).length <= count) {
      const size = await socket.read(buffer);
      if (size === null || /^HTTP\/1.1 [^2]/.test(text)) {
        throw new Error(`A stream failed: ${text}`);
      }
      text += new TextDecoder().decode(buffer.subarray(0, size));
    }
  };
  await until(": open", 1);
  return { heard: until("data: tick", EVENTS).finally(() => socket.close()) };
}

async function broadcast(server: Running): Promise<number> {
  const streams = [];
  while (streams.length < STREAMS) {
    streams.push(...await Promise.all(Array.from({ length: 250 }, () => subscribe(server))));
  }
  for (let sent = 0; sent < EVENTS; sent++) await (await fetch(`${server.url}/tick`)).text();
  await Promise.all(streams.map(({ heard }) => heard));
  return status(server, "VmHWM");
}

await compare({
  title: "10,000 open event streams, shared, all of which get every event",
  unit: "MiB at the peak",
  lowerIsBetter: true,
  contestants: {
    ...both(broadcast, MANY),
    "node adapter": both(broadcast, { ...MANY, adapter: "node" }).Bulkhead,
  },
});

await compare({
  title: "idle memory",
  unit: "MiB",
  lowerIsBetter: true,
  contestants: both(async (server) => (await delay(1000), status(server, "VmRSS")), {}, "hello"),
});

await compare({
  title: "idle wake-ups",
  unit: "in 5 s",
  lowerIsBetter: true,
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
  lowerIsBetter: true,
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
