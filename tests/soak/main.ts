/**
 * The long soak:
 * `deno task soak [--requests N] [--stops N] [--seed N] [backend, isolation or "stops"…]`.
 */
import { assert } from "@std/assert";
import { parseArgs } from "@std/cli/parse-args";
import { soak } from "./soak.ts";

const { requests, stops, seed, _: only } = parseArgs(Deno.args, {
  default: { requests: 1_000_000, stops: 2000, seed: 1 },
});
assert(
  [requests, stops, seed].every(Number.isInteger),
  "--requests, --stops and --seed take whole numbers",
);

// Each has a share that it can serve in a few minutes.
const RUNS = [
  { backend: "thread", isolation: "exclusive", share: 0.3, crashes: 0.0005 },
  { backend: "thread", isolation: "shared", share: 0.2, crashes: 0.0005 },
  { backend: "thread", isolation: "auto", share: 0.2, crashes: 0.0005 },
  { backend: "thread", isolation: "fresh", share: 0.003, crashes: 0.1 },
  { backend: "process", isolation: "exclusive", share: 0.096, crashes: 0.001 },
  { backend: "process", isolation: "shared", share: 0.1, crashes: 0.001 },
  { backend: "process", isolation: "auto", share: 0.1, crashes: 0.001 },
  { backend: "process", isolation: "fresh", share: 0.001, crashes: 0.1 },
  { backend: "thread", isolation: "exclusive", share: 0.01, crashes: 0.0005, stops },
];

let total = 0;
for (const run of RUNS) {
  const name = run.stops === undefined ? `${run.isolation} ${run.backend}` : "stops";
  if (!only.every((word) => name.split(" ").includes(word))) continue;
  const start = performance.now();
  const { sent, stopped, outcomes, resident, kept } = await soak({
    ...run,
    seed,
    requests: requests * run.share,
  });
  total += sent;
  const seconds = Math.round((performance.now() - start) / 1000);
  console.log(`${name}: ${sent} requests and ${stopped} forced stops in ${seconds} s`);
  console.log(`  outcomes: ${JSON.stringify(outcomes)}`);
  console.log(`  MiB at rest after each tenth: ${resident.join(" ")}`);
  console.log(`  MiB after a collection: ${kept.join(" ")}`);
  if (Math.max(...kept) > kept[0] * 1.1 + 16) {
    console.error("  Memory is not flat");
    Deno.exitCode = 1;
  }
}
console.log(`${total} requests`);
