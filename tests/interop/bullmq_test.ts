import { assertEquals } from "@std/assert";
import { join } from "@std/path";
import { eventually, LOCAL, ROOT, serving, status } from "../server/cli/util.ts";
import { redis } from "./redis.ts";

const NAMES = ["a", "b", "c", "d", "e"];

Deno.test("BullMQ in jobs runs each job once and whole, across reloads", async () => {
  await using server = await redis();
  await using cli = await serving(["--config", "state/queue.config.ts", ...LOCAL], {
    dir: join(ROOT, "tests/apps/project"),
    env: { REDIS_URL: server.url },
  });
  for (const body of NAMES) assertEquals(await status(cli.url, { method: "POST", body }), 200);
  for (const name of ["a", "d"]) {
    await cli.until(new RegExp(`^begin ${name}`));
    assertEquals(await cli.reload(), "Reloaded");
  }
  await eventually(async () => JSON.parse(await cli.text()).completed === NAMES.length);
  assertEquals([await cli.stop(), cli.said.all.match(/ (warn|error) .*/g)], [0, null]);
  const steps = NAMES.flatMap((name) => [`begin ${name}`, `end ${name}`]);
  assertEquals(cli.said.stdout.match(/^(begin|end) .*/gm), steps);
});
