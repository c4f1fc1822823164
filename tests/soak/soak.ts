/** One soak: our client against the runner in another process. */
import { assert, assertEquals } from "@std/assert";
import { fromFileUrl } from "@std/path";
import { Pool } from "../../mod.ts";
import { eventually, LOCAL, serving, text } from "../server/cli/util.ts";
import { COLLECTABLE, collected, resources } from "./resources.ts";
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

/** The log's lines for what the traffic does on purpose. */
const PLANNED =
  /failed: (Error: planned|Exit: )|\/runaway\/\w+ gave no response|warn Route |--isolation auto/;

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

/** Waits until the server is as it was when it started. */
async function rest(cli, { backend, isolation }, first?) {
  const lanes = isolation === "auto" ? 2 : 1;
  const slack = LINGERING + (backend === "thread" ? lanes * SPAWNER : 0);
  let last;
  await eventually(async () => {
    last = await gauges(cli.admin);
    if (last.idle !== 2 || last.others + last.requests > 0) return false;
    try {
      last = resources(cli.pid);
    } catch (error) {
      // A thread or a child ended while /proc was being read, so it is not at rest yet.
      last = String(error);
      return false;
    }
    return !first ||
      (last.descriptors <= first.descriptors + slack &&
        last.pids.length === first.pids.length);
  }).catch((cause) => {
    throw new Error(`Not at rest: ${JSON.stringify({ first, last })}`, { cause });
  });
  return last;
}

/**
 * Sends `requests` in ten parts, each with a reload and an overload, and comes to rest after each.
 * The requests go on until `stops` others have had their threads stopped by force.
 */
export async function soak({ backend, isolation, requests, crashes, seed, parts = 10, stops = 0 }) {
  const flags = [
    "--config",
    CONFIG,
    "--backend",
    backend,
    "--isolation",
    isolation,
    "--admin",
    "0",
    ...stops > 0 ? ["--env", "stops"] : [],
  ];
  await using cli = await serving([...LOCAL, ...flags], { env: COLLECTABLE });
  const first = await rest(cli, { backend, isolation });
  const outcomes = {};
  const resident = [];
  const kept = [];
  let sent = 0;
  let stopped = 0;
  let overloaded = false;

  for (let part = 1; part <= parts; part++) {
    const client = new Pool(cli.url, {
      connections: CALLERS + RUNAWAY_CALLERS + BURST,
      proxy: false,
    });
    const one = async (kind?) => {
      const outcome = await send(client, sent++, {
        seed,
        crashes,
        kind,
        isOverloaded: () => overloaded,
      });
      outcomes[outcome] = (outcomes[outcome] ?? 0) + 1;
    };
    const end = Math.round(requests * part / parts);
    const middle = (sent + end) / 2;
    const upheaval = async () => {
      assert((await cli.reload()).startsWith("Reloaded"));
      overloaded = true;
      await Promise.all(Array.from({ length: BURST }, () => one("wait")));
      overloaded = false;
    };
    let running = RUNAWAY_CALLERS;
    const runaways = Array.from({ length: running }, async () => {
      while (stopped < Math.round(stops * part / parts)) {
        const number = stopped++;
        while (!await runAway(client, number, () => overloaded));
      }
      running--;
    });
    let upset;
    const callers = Array.from({ length: CALLERS }, async () => {
      do {
        if (sent >= middle) upset ??= upheaval();
        await one();
      } while (sent < end || running > 0);
    });
    await Promise.all([...runaways, ...callers]);
    await upset;
    await client.close();
    const rested = await rest(cli, { backend, isolation }, first);
    resident.push(rested.memory);
    kept.push(await collected(rested));
  }

  assertEquals(Object.values(outcomes).reduce((a, b) => a + b), sent);
  const unplanned = cli.said.all.split("\n")
    .filter((line) => / (error|warn) /.test(line) && !PLANNED.test(line));
  assertEquals(unplanned, []);
  assertEquals(await cli.stop(), 0);
  return { sent, stopped, outcomes, resident, kept };
}
