// One suite over every isolation level, backend and adapter. After each case the counts must be
// back at rest, the pool at full strength, and nothing unexpected in the log.
import { assertEquals } from "@std/assert";
import { matrix } from "../support/matrix.ts";
import faults from "./conformance/faults.ts";
import features from "./conformance/features.ts";
import messages from "./conformance/messages.ts";
import { ISOLATIONS, start } from "./harness.ts";

const SETUPS = matrix([ISOLATIONS, ["thread", "process"], ["deno", "node", "memory"]], [
  ["exclusive", "thread", "deno"],
  ["auto", "process", "node"],
  ["shared", "thread", "memory"],
]);

for (const [isolation, backend, adapter] of SETUPS) {
  Deno.test(`conformance: ${isolation} ${backend} on ${adapter}`, async (t) => {
    await using site = await start({ isolation, backend, adapter });
    for (const [name, run] of Object.entries({ ...messages, ...faults, ...features })) {
      await t.step(name, async () => {
        await run(site, { adapter });
        assertEquals(await site.rest(), []);
      });
    }
    assertEquals(await site.server.shutdown(), { aborted: 0 });
  });
}
