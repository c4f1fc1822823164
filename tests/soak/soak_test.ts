// A short, seeded soak. `deno task soak` is the long one, which also judges memory.
import { assert } from "@std/assert";
import { soak } from "./soak.ts";

for (const backend of ["thread", "process"]) {
  for (const isolation of ["exclusive", "shared", "auto", "fresh"]) {
    Deno.test(`soak: ${isolation} ${backend}`, async () => {
      const [requests, crashes, parts] = isolation === "fresh" ? [150, 0.1, 1] : [6000, 0.005, 2];
      const { outcomes } = await soak({ backend, isolation, requests, crashes, parts, seed: 1 });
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
  const { stopped, outcomes } = await soak({ ...run, parts: 1, stops: 16 });
  assert(stopped === 16 && outcomes.plain > 0);
});
