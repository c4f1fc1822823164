/** Work that is not a request, and what a Worker leaves behind. */
import { assert, assertEquals, assertMatch } from "@std/assert";
import { delay } from "@std/async/delay";
import { eventually, isRunning, LOCAL, project, serving } from "../cli/util.ts";
import { answers, until } from "../harness.ts";
import { running } from "../worker/util.ts";

const SLEEP = "const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));";
/** Each runs `job` again and again. */
const SCHEDULES = {
  "an interval's callback": "setInterval(job, 50)",
  "a promise that the callback drops": "setInterval(() => void job(), 50)",
  "a loop that pauses": "(async () => { for (;;) await sleep(200), await job(); })()",
};

for (const [name, schedule] of Object.entries(SCHEDULES)) {
  Deno.test(`a retiring Worker finishes its job: ${name}`, async () => {
    const counts = { begun: 0, ended: 0 };
    await using site = await running(
      `${SLEEP}
      const job = async () => (bindings().count("begun"), await sleep(400), bindings().count("ended"));
      ${schedule};
      export default () => new Response();`,
      { max: 1, bindings: { count: (name) => void counts[name]++ } },
    );
    await until(() => counts.begun > counts.ended);
    await site.pool.close();
    assertEquals([counts.ended, site.lines], [counts.begun, []]);
  });
}

Deno.test("a Worker that is retired for idleness finishes its job too", async () => {
  await using site = await running(
    `const isFirst = await bindings().isFirst();
    if (!isFirst) setTimeout(async () => (await gate("job"), note("ended")));
    export default async () => (await gate(), new Response());`,
    { max: 2, idleTimeout: 50, bindings: { isFirst: ((count) => () => count++ === 0)(0) } },
  );
  const both = [0, 1].map(() => answers(site, "/", 200));
  await until(() => site.pool.stats.busy === 2);
  site.open();
  await Promise.all(both);
  await until(() => site.pool.stats.idle === 1);
  site.open("job");
  await site.seen("ended");
  assertEquals(site.lines, []);
});

Deno.test("the app's cleanup can still wait for one of its intervals", async () => {
  await using site = await running(
    `let flushed = Promise.withResolvers();
    setInterval(async () => (note("began"), flushed.resolve()), 10);
    Deno.addSignalListener("SIGTERM", () => (flushed = Promise.withResolvers()).promise);
    export default () => new Response();`,
    { max: 1 },
  );
  await site.seen("began");
  await site.pool.close();
  assertEquals(site.lines, []);
});

Deno.test("a job that cannot end in time is named as it is cut", async () => {
  await using site = await running(
    `${SLEEP}
    setTimeout(() => void (sleep(60_000), note("begun")));
    export default () => new Response();`,
    { max: 1 },
  );
  await site.seen("begun");
  await site.pool.close();
  assertMatch(site.lines.join(), /^A Worker ended in the middle of a job.*app\.ts:5$/);
});

Deno.test("a job that a message began, as in a consumer of a queue, is named as it is cut", async () => {
  await using site = await running(
    `${SLEEP}
    gate("message").then(() => (sleep(60_000), note("begun")));
    export default () => new Response();`,
    { max: 1 },
  );
  site.open("message");
  await site.seen("begun");
  await site.pool.close();
  assertMatch(site.lines.join(), /^A Worker ended in the middle of a job.*app\.ts:4$/);
});

Deno.test("a handler that ignores its deadline in a shared Worker is warned of", async () => {
  await using site = await running(`export default () => new Promise(() => {});`, {
    isolation: "shared",
    timeout: 50,
  });
  await answers(site, "/", 504);
  await site.logged(/ignored its deadline in a shared Worker.*keeps its locks/);
});

/** It blocks, so as to use no core, and for a bounded time. */
const BUSY = "Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 60_000)";
const THREADS = {
  web: (code) =>
    `new Worker("data:text/javascript," + ${JSON.stringify(code)}, { type: "module" })`,
  node: (code) =>
    `new (process.getBuiltinModule("node:worker_threads").Worker)(${
      JSON.stringify(code)
    }, { eval: true })`,
};

for (const [kind, thread] of Object.entries(THREADS)) {
  Deno.test(`a ${kind} thread that outlives its Worker is warned of`, {
    ignore: Deno.build.os !== "linux",
  }, async () => {
    await using files = await project({
      "app.ts": `export default () => (${thread(`console.log("Busy"); ${BUSY}`)}, new Response());`,
    });
    await using cli = await serving(["app.ts", ...LOCAL, "--workers", "1"], files);
    await cli.text();
    await cli.until(/Busy/);
    assertEquals(await cli.reload(), "Reloaded");
    await cli.until(/warn A thread that the app started has outlived its Worker/);
  });
}

Deno.test("threads that end with their Worker are not warned of", async () => {
  const starts = Object.values(THREADS).map((thread) => thread("setInterval(() => {}, 1000)"));
  await using site = await running(`export default () => (${starts}, new Response());`, {
    maxRequests: 1,
  });
  await answers(site, "/", 200);
  await site.rest();
  // No event says that the pool has looked.
  await delay(2500);
  await answers(site, "/", 200);
  assertEquals(site.lines, []);
});

const PARENT = `export default (request) => {
  const { pid } = new Deno.Command("sleep", { args: ["60"], stdout: "null", stderr: "null" }).spawn();
  if (request.url.endsWith("/hang")) return (console.log("Child " + pid), new Promise(() => {}));
  return new Response(String(pid));
};`;

Deno.test("process: the app's children end with its Worker, and with the listener", async () => {
  await using files = await project({ "app.ts": PARENT });
  const flags = ["--backend", "process", "--workers", "1", "--timeout", "500"];
  await using cli = await serving(["app.ts", ...LOCAL, ...flags], files);
  await cli.text("/hang");
  const first = Number((await cli.until(/Child (\d+)/))[1]);
  await eventually(() => !isRunning(first));
  const second = await eventually(async () => Number(await cli.text()));
  assert(isRunning(second));
  cli.signal("SIGKILL");
  await eventually(() => !isRunning(second));
});

const LOADERS = {
  // Deno's overrides what is set, unlike Node's.
  "process.loadEnvFile":
    "const { GIVEN } = process.env; process.loadEnvFile(); process.env.GIVEN = GIVEN;",
  "a loader that overrides nothing": `
    for (const [, name, value] of Deno.readTextFileSync(".env").matchAll(/(\\w+)=(.*)/g)) {
      if (!Object.hasOwn(process.env, name)) process.env[name] = value;
    }`,
};

for (const [name, loader] of Object.entries(LOADERS)) {
  Deno.test(`a reload takes in the app's own .env: ${name}`, async () => {
    await using files = await project({
      ".env": "COLOUR=red\nGONE=soon\nGIVEN=file",
      "app.ts": `${loader}
        export default () => Response.json(
          [process.env.COLOUR, Deno.env.get("GONE"), Deno.env.toObject().GIVEN]);`,
    });
    await using cli = await serving(["app.ts", ...LOCAL], { ...files, env: { GIVEN: "shell" } });
    assertEquals(await cli.text(), '["red","soon","shell"]');
    for (const colour of ["green", "blue"]) {
      await files.write(".env", `COLOUR=${colour}\nGIVEN=file`);
      assertEquals([await cli.reload(), await cli.text()], [
        "Reloaded",
        `["${colour}",null,"shell"]`,
      ]);
    }
  });
}

Deno.test("a rejection that a timer's callback has handled and returns is no fault", async () => {
  let failures = 0;
  await using site = await running(
    `setInterval(() => {
      const work = Promise.reject(new Error("handled"));
      work.catch(() => bindings().failed());
      return work;
    }, 5);
    export default () => new Response();`,
    { max: 1, bindings: { failed: () => void failures++ } },
  );
  await until(() => failures > 3);
  assertEquals([site.lines, site.pool.stats.crashes], [[], 0]);
});
