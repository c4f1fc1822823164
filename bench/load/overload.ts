/** More requests than a server can answer, and crowds that hold its Workers. It needs wrk. */
import { bulkheadCli, denoServe } from "../servers.ts";
import { each, type Starts, stepsFor } from "./contest.ts";
import { subscribe } from "./event_streams.ts";
import { offer } from "./open_loop.ts";
import { compare, selected } from "./report.ts";
import { memory } from "./usage.ts";
import { SECONDS, wrk } from "./wrk.ts";

const QUICK = { path: "/hello", rate: 50 };
const starts: Starts = {
  "exclusive": () => bulkheadCli("mixed"),
  "auto": () => bulkheadCli("mixed", "--isolation", "auto"),
  "deno serve --parallel": () => denoServe("mixed", "--parallel"),
};
const capacities = new Map<string, number>();

/** What a plain process for each core answers, with no queue. */
async function capacityOf(path: string): Promise<number> {
  if (capacities.has(path)) return capacities.get(path)!;
  await using stack = new AsyncDisposableStack();
  const servers = [];
  while (servers.length < navigator.hardwareConcurrency) {
    servers.push(stack.use(await denoServe("mixed")));
  }
  const all = await Promise.all(servers.map(({ url }) => wrk(url + path, { connections: 2 })));
  capacities.set(path, all.reduce((sum, { rate }) => sum + rate, 0));
  return capacities.get(path)!;
}

for (const [ms, times] of [[6, 3], [100, 3], [20, 0.5], [20, 0.9], [20, 1.5], [20, 3]] as const) {
  const title = `overload: a route of ${ms} ms is offered ${times} times its capacity`;
  if (!selected(title)) continue;
  const path = `/cpu/${stepsFor(ms)}`;
  const capacity = await capacityOf(path);
  await compare({
    title,
    contestants: each(starts, async (server) => {
      const offers = [{ path, rate: Math.round(times * capacity) }, QUICK];
      const [heavy, quick] = await offer(server.url, offers, SECONDS, 3);
      return {
        "% of the capacity in time": 100 * heavy!.rate / capacity,
        "% of the quick route in time": 100 * quick!.share,
        "ms at its p99": quick!.p99,
      };
    }),
  });
}

await compare({
  title: "slow start: an app that loads for 0.7 s gets 200 requests a second that wait 50 ms",
  contestants: each({
    exclusive() {
      Deno.env.set("LOAD_STEPS", String(stepsFor(700)));
      return bulkheadCli("slow_start");
    },
  }, async (server) => {
    const [waits, quick] = await offer(server.url, [{ path: "/wait/50", rate: 200 }, QUICK], 15);
    return {
      "% of those in time": 100 * waits!.share,
      "% of a quick route in time": 100 * quick!.share,
      "MiB": memory(server, "peak"),
    };
  }),
});

await compare({
  title: "crowd: a quick route in the 15 s after 300 event streams arrive",
  unit: "ms for the slowest",
  contestants: each({ exclusive: starts.exclusive! }, async (server) => {
    using streams = new DisposableStack();
    await Promise.all(
      Array.from({ length: 300 }, async () => streams.use(await subscribe(server))),
    );
    const [quick] = await offer(server.url, [{ ...QUICK, rate: 20, patience: 30_000 }], 15);
    return quick!.slowest;
  }),
});
