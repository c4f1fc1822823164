// The inspector belongs to a whole process, so these tests give the server one of its own.
import { assert, assertEquals, assertMatch, assertStringIncludes, assertThrows } from "@std/assert";
import { workers } from "../../../server/mod.ts";
import { eventually, LOCAL, serving, status } from "../cli/util.ts";
import { answers, BACKENDS, latch, start } from "../harness.ts";
import { BLOCKING, ENDLESS, placeOf, portsOf } from "./util.ts";

const STUCK = {
  "/loop": placeOf(ENDLESS, "loop() {").replace(/\d+$/, ""),
  "/regex": placeOf(ENDLESS, "regex:"),
  "/sleep": placeOf(ENDLESS, "sleep:"),
  "/later": placeOf(BLOCKING, "for (;;);"),
};

for (const backend of BACKENDS) {
  const flags = [BLOCKING, ...LOCAL, "--backend", backend, "--stacks"];

  Deno.test(`--stacks gives a 504 the stack of its own Worker: ${backend}`, async () => {
    using native = latch();
    await using cli = await serving([...flags, "--timeout", "600"]);
    assertEquals(await status(`${cli.url}/hang`), 504);
    await cli.until(/GET \/hang gave no response after 600 ms \(timeout\)$/);
    assert(!cli.said.all.includes("Debugger listening"), "a Worker that waits opens no inspector");

    await Promise.all([
      ...Object.entries(STUCK).map(async ([path, place]) => {
        assertEquals(await status(cli.url + path), 504);
        const [, frames] = await cli.until(new RegExp(`GET ${path} gave no .*\\)((\n +at .*)+)`));
        assertStringIncludes(frames.split("\n").find((line) => line.includes("file:"))!, place);
        assert(!/server\/(worker|wire)\/|pipeline\/|ext:/.test(frames), frames);
      }),
      status(`${cli.url}/native?file=${native.path}`).then(() =>
        cli.until(/GET \/native gave no .*cannot be read: the thread is inside a native call/)
      ),
    ]);
    native.open();
    if (Deno.build.os === "linux") await eventually(() => portsOf(cli.pid).length === 1);
    assertEquals(await cli.text("/quick"), "quick");
    assertEquals(await cli.stop(), 0);
    assert(!cli.said.all.includes("when its Worker was stopped"), cli.said.all);
  });

  Deno.test(`--stacks gives a forced stop the stack: ${backend}`, async () => {
    await using cli = await serving([...flags, "--drain", "1s", "--admin", "0"]);
    const cut = ["/regex", "/hang"].map((path) => status(cli.url + path).catch(() => {}));
    await eventually(async () =>
      (await (await fetch(`${cli.admin}/state`)).json()).running.length === 2
    );
    assertEquals(await cli.stop(), 0);
    await Promise.all(cut);
    const [, frames] = await cli.until(/GET \/regex was still running when .*((\n +at .*)+)/);
    assertStringIncludes(frames, STUCK["/regex"]);
    assert(!cli.said.all.includes("GET /hang"), cli.said.all);
  });

  Deno.test(`without the option, a blocked Worker's line names it: ${backend}`, async () => {
    await using site = await start({ app: BLOCKING, backend, timeout: 300 });
    await answers(site, "/later", 504);
    const [line, ...others] = await site.rest();
    assertMatch(line, /^GET \/later gave no response after 300 ms \(timeout\); --stacks \(stacks/);
    assertEquals(others, []);
  });
}

Deno.test("without the option, the line of a forced stop names it", async () => {
  await using cli = await serving([BLOCKING, ...LOCAL, "--drain", "0", "--admin", "0"]);
  const cut = status(`${cli.url}/loop`).catch(() => {});
  await eventually(async () => (await (await fetch(`${cli.admin}/state`)).json()).running.length);
  await Promise.all([cli.stop(), cut]);
  assertMatch(cli.said.all, /Aborted 1 request \(drain\); --stacks would show/);
});

Deno.test("stacks and sampling are true or false", () => {
  for (const name of ["stacks", "sampling"]) {
    assertThrows(() => workers(BLOCKING, { [name]: "no" }), Error, name);
  }
});
