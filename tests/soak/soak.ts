/** One soak: our client against the runner in another process. */
import { assert, assertEquals } from "@std/assert";
import { delay } from "@std/async/delay";
import { fromFileUrl } from "@std/path";
import { Pool } from "../../mod.ts";
import { eventually, LOCAL, project, serving, text } from "../server/cli/util.ts";
import { collectedHeap, NODE_KEEP_ALIVE, ONE_READ_POOL } from "./memory.ts";
import { memory, resources } from "./resources.ts";
import { slopes } from "./slope.ts";
import { runAway, send } from "./traffic.ts";

const CONFIG = fromFileUrl(new URL("./bulkhead.config.ts", import.meta.url));
const CALLERS = 24;
const RUNAWAY_CALLERS = 16;
/** Twice the config's `maxInFlight`. */
const BURST = 200;
/** Deno can keep the event loop of the last thread or two that ended: two descriptors each. */
const LINGERING = 4;
/** The descriptors of the thread that starts a lane's spare threads, once there has been one. */
const SPAWNER = 6;
/** The share of a run in which code is compiled and bounded tables fill. */
const WARM_UP = 0.3;

/** The log's lines for what the traffic and the probe do on purpose. */
const PLANNED =
  /failed: (Error: planned|Exit: )|\/runaway\/\w+ gave no response|warn Route |--isolation auto|memory\.ts/;

async function gauges(admin) {
  const lines = (await text(`${admin}/metrics`)).split("\n");
  const sum = (pattern) => {
    const samples = lines.filter((line) => pattern.test(line));
    assert(samples.length > 0, `No ${pattern} among the metrics`);
    return samples.reduce((total, line) => total + Number(line.split(" ").at(-1)), 0);
  };
  return {
    idle: sum(/^bulkhead_workers\{.*"idle"/),
    others: sum(/^bulkhead_workers\{(?!.*"idle")/) + sum(/^bulkhead_.*written_off/),
    requests: sum(/^\w*in_flight/) + sum(/^bulkhead_queued/),
  };
}

/** Waits until the server has no work, and no more of anything than it had at `first`. */
async function rest(cli, { backend, isolation, load }, first?) {
  const spawners = backend === "thread" ? isolation === "auto" ? 2 : 1 : 0;
  let last;
  await eventually(async () => {
    last = await gauges(cli.admin);
    if ((load !== "steady" && last.idle !== 2) || last.others + last.requests > 0) return false;
    try {
      last = resources(cli.pid);
    } catch (error) {
      // A thread or a child ended while /proc was being read, so it is not at rest yet.
      last = String(error);
      return false;
    }
    return !first || (last.pids.length <= first.pids.length &&
      last.descriptors <= first.descriptors + LINGERING + spawners * SPAWNER &&
      last.threads <= first.threads + spawners);
  }).catch((cause) => {
    throw new Error(`Not at rest: ${JSON.stringify({ first, last })}`, { cause });
  });
  return last;
}

/** Sends one part's requests: until `tally` has `end` of them, and `stops` forced stops. */
async function sendPart(cli, run, tally, { end, stops }) {
  await using client = new Pool(cli.url, {
    connections: CALLERS + RUNAWAY_CALLERS + BURST,
    proxy: false,
  });
  let overloaded = false;
  const isOverloaded = () => overloaded;
  const one = async (kind?) => {
    const outcome = await send(client, tally.sent++, { ...run, kind, isOverloaded });
    tally.outcomes[outcome] = (tally.outcomes[outcome] ?? 0) + 1;
  };
  const upheaval = async () => {
    assert((await cli.reload()).startsWith("Reloaded"));
    overloaded = true;
    await Promise.all(Array.from({ length: BURST }, () => one("wait")));
    overloaded = false;
  };
  let running = RUNAWAY_CALLERS;
  const runaways = Array.from({ length: running }, async () => {
    while (tally.stopped < stops) {
      const number = tally.stopped++;
      while (!await runAway(client, number, isOverloaded));
    }
    running--;
  });
  const middle = run.load === "steady" ? Infinity : (tally.sent + end) / 2;
  let upset;
  const callers = Array.from({ length: CALLERS }, async () => {
    do {
      if (tally.sent >= middle) upset ??= upheaval();
      await one();
    } while (tally.sent < end || running > 0);
  });
  await Promise.all([...runaways, ...callers]);
  await upset;
}

function assertPlanned(log) {
  const lines = log.split("\n");
  assertEquals(lines.filter((line) => / (error|warn) /.test(line) && !PLANNED.test(line)), []);
}

/**
 * Sends `requests` in parts, and comes to rest and measures after each.
 *
 * | `load` | Workers                                            | `growth` is in bytes for each |
 * | ------ | -------------------------------------------------- | ----------------------------- |
 * | steady | The same ones throughout                           | request                       |
 * | churn  | They crash; each part has a reload and an overload | Worker that starts            |
 * | stops  | As churn, and `stops` are stopped by force         | Worker that starts            |
 */
export async function soak(options) {
  const run = { app: "app", parts: 10, crashes: 0, stops: 0, plant: "", ...options };
  const { load, parts } = run;
  await using folder = await project();
  await using cli = await serving([...LOCAL, "--config", CONFIG, "--admin", "0"], {
    env: {
      ...ONE_READ_POOL,
      SOAK_RUN: JSON.stringify(run),
      SOAK_FOLDER: folder.dir,
      SOAK_PLANT: run.plant,
    },
  });
  const tally = { sent: 0, stopped: 0, outcomes: {} };
  const samples = [];
  let first = load === "steady" ? undefined : await rest(cli, run);
  let last;

  for (let part = 1; part <= parts; part++) {
    const share = (total) => Math.round(total * part / parts);
    await sendPart(cli, run, tally, { end: share(run.requests), stops: share(run.stops) });
    last = await rest(cli, run, first);
    first ??= last;
    if (run.app === "node_app") await delay(2 * NODE_KEEP_ALIVE);
    const { bytes, isolates } = await memory(folder.dir, last.pids);
    assertPlanned(cli.said.all);
    if (load === "steady") {
      // The log would pass for a leak of the client's.
      Object.assign(cli.said, { stdout: "", stderr: "", all: "" });
      bytes["client heap"] = await collectedHeap();
      samples.push({ work: tally.sent, series: isolates, bytes });
    } else {
      // What has ended took its memory with it, and its successors are of any age.
      for (const name of ["Worker heap", "relay heap", "subprocess native"]) delete bytes[name];
      samples.push({ work: (await folder.read("starts")).length, bytes });
    }
  }

  assertEquals(Object.values(tally.outcomes).reduce((a, b) => a + b), tally.sent);
  assertEquals(await cli.stop(), 0);
  const growth = slopes(
    samples.slice(Math.floor(parts * WARM_UP)),
    load === "steady" ? 1 : Infinity,
  );
  assert(parts < 4 || "listener heap" in growth, "No two samples had the same Workers");
  return { ...tally, samples, growth, first, last };
}
