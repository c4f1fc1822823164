import {
  assert,
  assertEquals,
  assertMatch,
  assertRejects,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import { serve, workers } from "../../../server/mod.ts";
import { answers, APP, BACKENDS, recorder, spawn, start, until } from "../harness.ts";

const MOODY = new URL("../apps/moody.ts", import.meta.url);
const LOCAL = { hostname: "127.0.0.1", port: 0 };

for (const backend of BACKENDS) {
  Deno.test(`${backend}: an app that does not load fails serve() with its own error`, async () => {
    const { logger, lines } = recorder();
    const fails = (app, options) =>
      assertRejects(() =>
        serve(app, { ...LOCAL, logger, workers: { backend, min: 1, ...options } })
      );
    const source = (code) => `data:application/typescript,${encodeURIComponent(code)}`;
    for (
      const [app, pattern] of [
        [
          new URL("../apps/broken.ts", import.meta.url),
          /RangeError: No database in {}\s+at .*broken\.ts:2:7/,
        ],
        ["tests/server/apps/missing.ts", /Module not found .*missing\.ts/],
        [source("\nexport default = ;"), /:2:16/],
        [source("export const a = 1"), /default export: got undefined, wanted a function/],
      ]
    ) assertMatch((await fails(app)).message, pattern);
    const moody = (mood, startTimeout?) =>
      fails(MOODY, { startTimeout, bindings: { mood: () => mood } });
    assertMatch((await moody("exit")).message, /Deno\.exit\(1\)[^]*moody\.ts:\d+/);
    assertMatch((await moody("hang", 300)).message, /over 300 ms \(startTimeout\)/);
    assertEquals(lines, []);
  });

  Deno.test(`${backend}: an app that fails at every start is tried again with back-off`, async () => {
    const starts = [];
    const mood = () => ["crash", "throw", "throw", "throw"][starts.push(performance.now()) - 1];
    await using site = await start({ backend, app: MOODY, bindings: { mood } });
    site.open("crash");
    await site.logged(/A Worker failed: Error: unprompted/);
    await site.logged(/Cannot load .*not today/);
    await until(() => !site.server.isReady);
    await answers(site, "/", 503);
    await until(() => site.server.isReady);
    await answers(site, "/", 200, "up");
    // Only lower bounds, which a slow machine cannot break.
    [100, 200, 400, 800].forEach((wait, at) => assert(starts[at + 1] - starts[at] >= wait));
    assertEquals(starts.length, 5);
  });

  Deno.test(`${backend}: the app is told where it listens, and is closed at the end`, async () => {
    await using site = await start({ backend });
    assertEquals(await site.seen("listening"), site.server.addr);
    await using other = await start({ backend, app: MOODY, bindings: { mood() {} } });
    await other.server.shutdown();
    assert(other.notes.get("closed"));
  });
}

Deno.test("a busy port fails serve(), and leaves no Worker", async () => {
  using taken = Deno.listen(LOCAL);
  for (const adapter of ["deno", "node"]) {
    const pool = workers(APP, { min: 1 });
    await assertRejects(
      () => serve(pool, { ...LOCAL, port: taken.addr.port, adapter }),
      Deno.errors.AddrInUse,
    );
    assertEquals([pool.stats.idle, pool.isReady], [0, false]);
  }
});

Deno.test("options are checked when the server or the pool is built", async () => {
  for (
    const [options, message] of [
      [{ isolaton: "fresh" }, 'Unknown workers option "isolaton"'],
      [{ isolation: "own" }, 'Invalid option isolation: got "own"'],
      [{ max: 0 }, "Invalid option max: got 0"],
      [{ max: Infinity }, "wanted at most 4096"],
      [{ min: 3, max: 2 }, "Invalid option min: got 3"],
      [{ timeout: "5s" }, 'Invalid option timeout: got "5s"'],
      [{ concurrency: 5 }, 'it needs isolation "shared"'],
      [{ maxMemory: 64, permissions: "none" }, 'it needs backend "process"'],
      [{ backend: "process", maxMemory: 2 ** 29 }, "megabytes, not bytes"],
      [{ bindings: { a: 1 } }, "Invalid option bindings.a"],
      [{ config: { a() {} } }, "Invalid option config: it cannot be copied"],
      [{ permissions: "none" }, "--unstable-worker-options"],
      [{ backend: "process", permissions: { reed: true } }, 'Unknown permissions option "reed"'],
    ]
  ) assertThrows(() => workers(APP, options), TypeError, message);
  const hello = () => new Response();
  for (
    const [app, options, message] of [
      [hello, { prot: 1 }, 'Unknown serve option "prot"'],
      [hello, { port: 70000 }, "Invalid option port: got 70000"],
      [hello, { cert: "a" }, "give both or neither"],
      [hello, { headersTimeout: 5 }, 'it needs adapter "node"'],
      [hello, { workers: {} }, "it needs the app as a module"],
      [APP, { workers: { config: {} } }, "give it as config"],
      [42, {}, "Cannot serve the app: got 42"],
    ]
  ) await assertRejects(() => serve(app, { ...LOCAL, ...options }), TypeError, message);
});

Deno.test("threads get narrower permissions where Deno's flag is on", async () => {
  const flags = ["-A", "--unstable-worker-options"];
  await using site = await spawn({ min: 1, permissions: "none" }, { flags });
  await answers(site, "/read?path=deno.json", 200, "NotCapable");
  assertEquals((await site.stop()).code, 0);
});

Deno.test("a server needs no more than to listen and to read its modules", async () => {
  await using site = await spawn({ min: 1 }, {
    flags: ["--allow-net=127.0.0.1", "--allow-read=."],
  });
  await answers(site, "/echo", 200, "abc", { method: "POST", body: "abc" });
  await answers(site, "/stray", 500);
  await answers(site, "/hello", 200, "hello");
  assertEquals((await site.stop()).code, 0);
});

Deno.test("a missing permission to read the package is an error that names it", async () => {
  await using site = await spawn({ min: 1 }, { flags: ["--allow-net", "--allow-read=tests"] });
  assertMatch(
    (await site.stop()).errors,
    /Cannot start a Worker: it must read .* \(--allow-read\)/,
  );
});

Deno.test("the pool stays inside the descriptor limit", async () => {
  await using site = await spawn({ min: 1, timeout: 400 }, { descriptors: 160 });
  const statuses = await Promise.all(Array.from({ length: 30 }, async () => {
    const response = await site.fetch("/hang");
    await response.body.cancel();
    return response.status;
  }));
  assertEquals(new Set(statuses), new Set([504]));
  await answers(site, "/hello", 200, "hello");
  const { code, errors } = await site.stop();
  assertEquals(code, 0);
  assertStringIncludes(errors, "file descriptors are left (ulimit -n)");
});

Deno.test("the listener outlives running out of descriptors", async () => {
  await using site = await spawn({ min: 1, spare: 0 }, { descriptors: 80 });
  const address = { hostname: "127.0.0.1", port: Number(new URL(site.url).port) };
  const sockets = await Promise.all(
    Array.from({ length: 100 }, () => Deno.connect(address).catch(() => {})),
  );
  // The last is never accepted: it is reset when the listener fails.
  await sockets.at(-1)?.read(new Uint8Array(1)).catch(() => {});
  for (const socket of sockets) socket?.close();
  await until(() => site.fetch("/hello").then((response) => response.text(), () => false));
  assertStringIncludes((await site.stop()).errors, "The listener failed, and starts again");
});
