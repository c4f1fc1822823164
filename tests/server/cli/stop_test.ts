import { assert, assertEquals, assertMatch } from "@std/assert";
import { delay } from "@std/async/delay";
import { held, isRunning, launch, LOCAL, project, serving, status, text } from "./util.ts";
import { FULL_RUN_ONLY } from "../../support/matrix.ts";

const APP = `export default async (request) => {
  console.log("began", Deno.pid);
  if (request.url.endsWith("/spin")) for (;;);
  // Deno cannot interrupt a call into the system. This one lasts while the server does.
  const script = "while kill -0 $PPID; do sleep 0.1; done";
  if (request.url.endsWith("/stuck")) new Deno.Command("sh", { args: ["-c", script] }).outputSync();
  return new Response(await request.text());
};`;

for (const [signal, backend] of [["SIGTERM", "thread"], ["SIGINT", "process"]] as const) {
  Deno.test(`${signal} turns readiness off, drains and exits 0 (${backend})`, async () => {
    await using files = await project({ "app.ts": APP });
    await using cli = await serving(["app.ts", ...LOCAL, "--admin=0", "--backend", backend], files);
    const request = held(cli.url);
    const [, worker] = await cli.until(/began (\d+)/);
    assertEquals(await status(`${cli.admin}/readyz`), 200);
    cli.signal(signal);
    await cli.until(/Draining, with 1 under way/);
    const probes = [`${cli.admin}/readyz`, `${cli.admin}/healthz`, cli.url];
    assertEquals(await Promise.all(probes.map((url) => status(url))), [503, 200, 503]);
    assertEquals(await request.release(), "200 .");
    assertEquals([await cli.exited, cli.said.stderr], [0, ""]);
    assert(!isRunning(Number(worker)));
  });

  Deno.test(`a second ${signal} forces, even past a handler that spins (${backend})`, async () => {
    await using files = await project({ "app.ts": APP });
    await using cli = await serving(["app.ts", ...LOCAL, "--pid=pid", "--backend", backend], files);
    const spinning = status(`${cli.url}/spin`).catch(() => 500);
    const [, worker] = await cli.until(/began (\d+)/);
    cli.signal(signal);
    await cli.until(/Draining/);
    // Sooner than this it would be taken for a wrapper's copy of the first.
    await delay(250);
    cli.signal(signal);
    assertEquals(await cli.exited, signal === "SIGINT" ? 130 : 143);
    assertEquals([await spinning, await files.has("pid")], [500, false]);
    assert(!isRunning(Number(worker)));
  });
}

Deno.test("Ctrl-C drains although both the terminal and a wrapper deliver it", async () => {
  await using files = await project({
    "app.ts": APP,
    // It stands for the wrapper, whose copy comes a moment after the terminal's.
    "bulkhead.config.ts": `let copies = 0;
      export default { app: "app.ts", plugins: [{ name: "echo", start() {
        Deno.addSignalListener("SIGINT", () => copies++ ? console.log("twice") : Deno.kill(Deno.pid, "SIGINT"));
      } }] };`,
  });
  await using cli = await serving(LOCAL, files);
  const request = held(cli.url);
  await cli.until(/began/);
  cli.signal("SIGINT");
  await cli.until(/twice/);
  assertEquals([await request.release(), await cli.exited], ["200 .", 0]);
});

Deno.test("--drain bounds the wait, and the log counts what was aborted", async () => {
  await using files = await project({ "app.ts": APP });
  await using cli = await serving(["app.ts", ...LOCAL, "--drain", "50"], files);
  const request = held(cli.url);
  await cli.until(/began/);
  assertEquals(await cli.stop(), 0);
  assertMatch(cli.said.stderr, /Aborted 1 request \(drain\)/);
  assertMatch(await request.release(), /^(cut|500)/);
});

Deno.test(
  "it exits with a written-off thread still running, which a reload does not hide",
  FULL_RUN_ONLY,
  async () => {
    await using files = await project({
      "app.ts": APP,
      "bulkhead.config.ts": 'export default { app: "app.ts", workers: { maxWrittenOff: 1 } };',
    });
    await using cli = await serving([...LOCAL, "--timeout", "50", "--admin", "0"], files);
    assertEquals(await status(`${cli.url}/stuck`), 504);
    await cli.until(/written off/);
    assertEquals(await text(`${cli.admin}/readyz`), "impaired\n");
    await cli.reload();
    assertEquals(await text(`${cli.admin}/readyz`), "ready\n");
    assertMatch(
      await text(`${cli.admin}/metrics`),
      /^bulkhead_written_off_threads{pool="app.ts"} 1$/m,
    );
    assertEquals(await cli.stop(), 0);
  },
);

Deno.test("drainDelay goes on serving with readiness off", async () => {
  await using files = await project({
    "app.ts": APP,
    "bulkhead.config.ts": 'export default { app: "app.ts", admin: 0, drainDelay: 60_000 };',
  });
  await using cli = await serving(LOCAL, files);
  cli.signal("SIGTERM");
  await cli.until(/Stopping on SIGTERM/);
  assertEquals([await status(`${cli.admin}/readyz`), await status(cli.url)], [503, 200]);
  cli.signal("SIGINT");
  assertEquals(await cli.exited, 130);
});

Deno.test("a signal during the start ends it without listening", async () => {
  await using files = await project({
    "app.ts": 'console.log("loading"); await new Promise(() => setInterval(() => {}, 1000));',
  });
  await using cli = launch(["app.ts", ...LOCAL], files);
  await cli.until(/loading/);
  assertEquals([await cli.stop(), cli.said.stderr], [0, ""]);
  assert(!cli.said.stdout.includes("Listening"));
});
