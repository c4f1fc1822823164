// A short, seeded soak. `deno task soak` is the long one, which also judges memory.
import { assert, assertEquals } from "@std/assert";
import { leaks, slopes } from "./slope.ts";
import { soak } from "./soak.ts";

for (const backend of ["thread", "process"]) {
  for (const isolation of ["exclusive", "shared", "auto", "fresh"]) {
    Deno.test(`soak: ${isolation} ${backend}`, async () => {
      const [requests, crashes, parts] = isolation === "fresh" ? [150, 0.1, 1] : [6000, 0.005, 2];
      const run = { backend, isolation, load: "churn", requests, crashes, parts, seed: 1 };
      const { outcomes } = await soak(run);
      const wanted = isolation === "fresh"
        ? ["plain"]
        : ["plain", "throw", "exit", "late", "left", "cut", "slow"];
      for (const outcome of wanted) {
        assert(outcomes[outcome] > 0, `No request came to "${outcome}"`);
      }
    });
  }
}

Deno.test("soak: threads are stopped by force among healthy requests", async () => {
  const run = { backend: "thread", isolation: "exclusive", requests: 500, crashes: 0, seed: 1 };
  const { stopped, outcomes } = await soak({ ...run, load: "stops", parts: 1, stops: 16 });
  assert(stopped === 16 && outcomes.plain > 0);
});

Deno.test("soak: 100 bytes a request are found in each place that loses them, with a node:http app", async () => {
  const run = { backend: "thread", isolation: "shared", load: "steady", app: "node_app", seed: 1 };
  const { growth } = await soak({ ...run, requests: 12_000, plant: "listener,worker,native" });
  const found = leaks(growth, "request");
  for (const name of ["listener heap", "Worker heap", "listener native"]) {
    assert(found.includes(name), `${name} is not among the leaks of ${JSON.stringify(growth)}`);
  }
});

Deno.test("a step neither makes a slope nor hides one, and other Workers are not compared", () => {
  const samples = Array.from({ length: 9 }, (_, work) => {
    const step = work < 5 ? 0 : 1e6;
    return { work, bytes: { rising: 100 * work - step, flat: step } };
  });
  assertEquals(slopes(samples, 1), { rising: 100, flat: 0 });
  const apart = samples.map((sample) => ({ ...sample, series: sample.work < 5 }));
  assertEquals(slopes(apart, Infinity), { rising: 100, flat: 0 });
});
