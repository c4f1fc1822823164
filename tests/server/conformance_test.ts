// One suite over every isolation level, backend and adapter. After each case the counts must be
// back at rest, the pool at full strength, and nothing unexpected in the log.
import { assertEquals } from "@std/assert";
import faults from "./conformance/faults.ts";
import features from "./conformance/features.ts";
import messages from "./conformance/messages.ts";
import { BACKENDS, ISOLATIONS, start } from "./harness.ts";

for (const isolation of ISOLATIONS) {
  for (const backend of BACKENDS) {
    for (const adapter of ["deno", "node", "memory"]) {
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
  }
}
