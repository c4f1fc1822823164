/** The long soak: `deno task soak [--scale N] [--seed N] [--plant PLACE,…] [words of a run's name]`. */
import { assert } from "@std/assert";
import { parseArgs } from "@std/cli/parse-args";
import { leaks } from "./slope.ts";
import { soak } from "./soak.ts";

const flags = parseArgs(Deno.args, {
  string: ["plant", "scale", "seed"],
  default: { scale: 1, seed: 1, plant: "" },
  unknown: (arg) => assert(!arg.startsWith("-"), `Unknown flag ${arg}`),
});
const { plant, _: only } = flags;
const [scale, seed] = [Number(flags.scale), Number(flags.seed)];
assert(scale >= 1, `Invalid --scale: got ${scale}, wanted 1 or more, since less gives no slope`);
assert(Number.isInteger(seed), `Invalid --seed: got ${seed}, wanted a whole number`);
assert(
  /^((listener|worker|native)(,|$))*$/.test(plant),
  `Invalid --plant: got ${plant}, wanted some of listener,worker,native`,
);

const STEADY = { load: "steady", requests: 12_000 };
const CHURN = { load: "churn", requests: 2000, crashes: 0.03, parts: 7 };
/** Shared Workers start seldom, so the listener's own warm-up would outweigh them in a shorter run. */
const LONG_CHURN = { ...CHURN, requests: 8000, parts: 28 };
const RUNS = [
  ...["thread", "process"].flatMap((backend) => [
    ...["exclusive", "shared", "auto"].flatMap((isolation) => [
      { backend, isolation, ...STEADY },
      { backend, isolation, ...isolation === "shared" ? LONG_CHURN : CHURN },
    ]),
    // Each request starts a Worker, and so do half of each overload's.
    { backend, isolation: "fresh", ...CHURN, requests: 100, crashes: 0.1, parts: 4 },
  ]),
  { backend: "thread", isolation: "exclusive", ...STEADY, app: "node_app" },
  { backend: "process", isolation: "shared", ...STEADY, app: "node_app" },
  {
    backend: "thread",
    isolation: "exclusive",
    ...CHURN,
    load: "stops",
    stops: 112,
    crashes: 0.001,
  },
];

const nameOf = ({ load, isolation, backend, app }) =>
  `${load} ${isolation} ${backend} ${app ? "node:http" : "fetch"}`;
const chosen = RUNS.filter((run) => only.every((word) => nameOf(run).split(" ").includes(word)));
assert(chosen.length > 0, `No run has all those words:\n${RUNS.map(nameOf).join("\n")}`);

for (const run of chosen) {
  const start = performance.now();
  const { sent, stopped, outcomes, samples, growth, first, last } = await soak({
    ...run,
    seed,
    plant,
    requests: run.requests * scale,
    stops: (run.stops ?? 0) * scale,
  });
  const seconds = Math.round((performance.now() - start) / 1000);
  const unit = run.load === "steady" ? "request" : "Worker";
  const work = unit === "Worker" ? `, ${samples.at(-1).work} Workers, ${stopped} forced stops` : "";
  console.log(`${nameOf(run)}: ${sent} requests${work}, ${seconds} s`);
  console.log(`  outcomes: ${JSON.stringify(outcomes)}`);
  for (const name of ["threads", "descriptors"]) {
    console.log(`  ${name}: ${first[name]} at first, ${last[name]} at last`);
  }
  for (const [name, slope] of Object.entries(growth)) {
    const sizes = samples.map(({ bytes }) => Math.round(bytes[name] / 1024)).join(" ");
    console.log(`  ${name}: ${Math.round(slope)} bytes a ${unit}; KiB after each part: ${sizes}`);
  }
  for (const name of leaks(growth, unit)) {
    console.error(`  LEAK in the ${name}`);
    Deno.exitCode = 1;
  }
}
