/** Services that wait and stream, run through the CLI beside `deno serve`. It needs wrk. */
import { delay } from "@std/async/delay";
import { bulkheadCli, denoServe } from "../servers.ts";
import { each, type Starts, stepsFor } from "./contest.ts";
import { subscribe } from "./event_streams.ts";
import { compare } from "./report.ts";
import { memory } from "./usage.ts";
import { SECONDS, warmUp, wrk } from "./wrk.ts";

const starts: Starts = {
  "auto": () => bulkheadCli("mixed", "--isolation", "auto"),
  "deno serve": () => denoServe("mixed"),
  "exclusive": () => bulkheadCli("mixed"),
};

await compare({
  title: "1,000 clients of a route that waits 50 ms",
  contestants: each(starts, async (server) => {
    const [url, load] = [`${server.url}/wait/50`, { connections: 1000 }];
    await warmUp(url, load);
    const { rate, p99 } = await wrk(url, load);
    return { "requests/s": rate, "ms at p99": p99 / 1000, "MiB": memory(server, "peak") };
  }),
});

await compare({
  title: "the mixed service: 200 such clients, 500 open streams, two clients of a 100 ms CPU route",
  contestants: each(starts, async (server) => {
    using streams = new DisposableStack();
    const all = await Promise.all(Array.from({ length: 500 }, () => subscribe(server)));
    let open = 0;
    for (const stream of all) streams.use(stream).until(": open", 1).then(() => open++, () => {});
    // Not all of them open where each needs a Worker.
    for (let seen = -1; open > seen; await delay(1000)) seen = open;
    const heavy = `${server.url}/cpu/${stepsFor(100)}`;
    const both = (seconds: number, expect?: string) =>
      Promise.all([
        wrk(`${server.url}/wait/50`, { connections: 200, seconds, expect }),
        wrk(heavy, { connections: 2, seconds, expect }),
      ]);
    await both(3, "hello");
    const [waits, computes] = await both(2 * SECONDS);
    return {
      "requests/s": waits.rate,
      "ms at p99": waits.p99 / 1000,
      "CPU requests/s": computes.rate,
      "streams that never opened": all.length - open,
      "MiB": memory(server, "peak"),
    };
  }),
});
