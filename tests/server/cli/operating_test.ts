import { assert, assertEquals, assertMatch, assertThrows } from "@std/assert";
import { parseFlags } from "../../../server/cli/config/flags.ts";
import { checkDenoVersion } from "../../../server/runtime/version.ts";
import {
  answering,
  eventually,
  inPairs,
  isRunning,
  launch,
  LOCAL,
  MAIN,
  project,
  refuses,
  serving,
  status,
  text,
} from "./util.ts";
import { BACKENDS } from "../../support/matrix.ts";

const onLinux = { ignore: Deno.build.os !== "linux" };
const HELLO = { "app.ts": answering('"hi"') };

Deno.test("flags take units, and bare numbers keep their meaning", () => {
  const cases = {
    "timeout": { "30s": 30_000, "1m30s": 90_000, "1.5 S": 1500, "250ms": 250, "10_000": 10_000 },
    "drain": { "0": 0, "0s": 0, "2h": 7_200_000, "inf": Infinity },
    "max-body": { "10mb": 10 << 20, "512k": 512 << 10, "1.5MiB": 3 << 19, "1,000": 1000 },
    "max-memory": { "512M": 512, "1.5G": 1536, "2Gi": 2048, "64": 64 },
    "max-total-memory": { "4gb": 4096 },
    "isolation": { "AUTO": "auto" },
  };
  for (const [name, values] of Object.entries(cases)) {
    for (const [given, value] of Object.entries(values)) {
      assertEquals(parseFlags([`--${name}`, given])[name], value, `--${name} ${given}`);
    }
  }
  const refused = [
    ["--timeout=1,5s", "a time such as 30s"],
    ["--timeout=10mb", "a time such as 30s"],
    ["--max-body=30s", "a size such as"],
    ["--max-memory=512k", "at least 16M"],
    ["--port=localhost:80", "an address goes to --host"],
    ["--host=localhost:80", "a port goes to --port"],
    ["--host=http://localhost", "not a URL"],
    ["--admin=:9000", "127.0.0.1:9000 or 0.0.0.0:9000"],
    ["--max_body=1", "did you mean --max-body?"],
  ];
  for (const [word, cause] of refused) assertThrows(() => parseFlags([word]), TypeError, cause);
});

Deno.test("a Deno that is too old is told the version that is needed", () => {
  for (const old of ["2.8.3", "1.46.0"]) {
    assertThrows(() => checkDenoVersion(old), Error, "needs Deno 2.9 or later");
  }
  for (const recent of ["2.9.0", "2.10.1", "3.0.0+abc"]) checkDenoVersion(recent);
});

Deno.test("--isolation auto, its limits and the config's route reach the pool", async () => {
  await using files = await project({
    ...HELLO,
    "bulkhead.config.ts": `export default {
      app: "app.ts", workers: { route: () => ({ name: "pinned", lane: "exclusive" }) } };`,
  });
  const flags = "--isolation auto --workers 6 --reserve 2 --max-total-memory 4G --admin 0";
  await using cli = await serving([...LOCAL, ...flags.split(" ")], files);
  assertEquals(await cli.text(), "hi");
  await eventually(async () => /pinned","lane":"exclusive"/.test(await text(`${cli.admin}/state`)));
  await refuses([...LOCAL, "--isolation=shared", "--reserve=2"], files, /reserve: it needs/);
});

Deno.test("a log that nobody reads stops no request, and its gap is counted", async () => {
  await using files = await project({
    "bulkhead.config.ts": `let say;
      export default {
        plugins: [{ name: "log", start: ({ logger }) => say = logger.info }],
        routes: () => () => {
          for (let line = 0; line < 100; line++) say("x".repeat(1000));
          return new Response("hi");
        },
      };`,
  });
  for (const ending of ["is read again", "is never read"]) {
    await using child = new Deno.Command(Deno.execPath(), {
      args: ["run", "-A", MAIN, ...LOCAL, "--verbose"],
      cwd: files.dir,
      stdout: "piped",
      stderr: "piped",
    }).spawn();
    const faults = child.stderr.text();
    const reader = child.stdout.pipeThrough(new TextDecoderStream()).getReader();
    const until = async (pattern: RegExp) => {
      for (let seen = "";;) {
        const { value, done } = await reader.read();
        assert(!done, `No ${pattern}`);
        const match = pattern.exec(seen = seen.slice(-200) + value);
        if (match) return match[1]!;
      }
    };
    const url = await until(/Listening on (\S+)\n/);
    // Ten megabytes of log, against a pipe of 64 kB and a queue of 4 MiB.
    await inPairs(Array(100).fill(url), async (url) => assertEquals(await text(url), "hi"));
    child.kill("SIGTERM");
    if (ending === "is read again") await until(/(Stopped)/);
    assertEquals((await child.status).code, 0);
    await reader.cancel();
    const isCounted = /warn Dropped \d{4} log lines/.test(await faults);
    assertEquals(isCounted, ending === "is read again");
  }
});

for (const backend of BACKENDS) {
  Deno.test(`a daemon's app follows a rotated log at SIGHUP (${backend})`, async () => {
    await using files = await project({
      "app.ts": answering('(console.log("out", request.url), console.error("err"), "hi")'),
    });
    const flags = [...LOCAL, "--daemon", "--pid=pid", "--log=log", "--backend", backend];
    await using parent = launch(["app.ts", ...flags], files);
    assertEquals(await parent.exited, 0, parent.said.all);
    const pid = Number(await files.read("pid"));
    const logs = (part: string) =>
      eventually(async () => await files.has("log") && (await files.read("log")).includes(part));
    try {
      const [, url] = await parent.until(/Listening on (\S+)/);
      await Deno.rename(`${files.dir}/log`, `${files.dir}/log.1`);
      Deno.kill(pid, "SIGHUP");
      await logs("Reloaded");
      await text(`${url}/after`);
      await logs(`out ${url}/after\n`);
      await logs("\nerr\n");
      assert(!(await files.read("log.1")).includes("after"));
    } finally {
      Deno.kill(pid, "SIGTERM");
      await eventually(() => !isRunning(pid));
    }
  });
}

Deno.test("SIGUSR1 reopens the log, and neither reloads nor opens a debugger", async () => {
  await using files = await project(HELLO);
  await using cli = await serving(["app.ts", ...LOCAL, "--log=log"], files);
  for (const rotated of ["log.1", "log.2"]) {
    await Deno.rename(`${files.dir}/log`, `${files.dir}/${rotated}`);
    cli.signal("SIGUSR1");
    await eventually(() => files.has("log"));
  }
  await eventually(async () => await cli.text("/a") && (await files.read("log")).includes('"/a"'));
  assertEquals([await cli.stop(), cli.said.stderr], [0, ""]);
  assert(!(await files.read("log")).includes("Reloaded"));
});

Deno.test(
  "a pid file is stale if its id is a thread's, a parent's or a later process's",
  onLinux,
  async () => {
    await using files = await project(HELLO);
    await using other = await serving(["app.ts", ...LOCAL], files);
    const args = ["app.ts", ...LOCAL, "--pid=pid"];
    const starts = async () => {
      await using cli = await serving(args, files);
      assertEquals([await status(cli.url), await files.read("pid")], [200, `${cli.pid}\n`]);
    };
    const threads = [...Deno.readDirSync(`/proc/${other.pid}/task`)].map(({ name }) => name);
    for (const id of [threads.find((name) => +name !== other.pid), Deno.pid]) {
      await files.write("pid", `${id}\r\n`);
      await starts();
    }
    await files.write("pid", `${other.pid}\n`);
    assertMatch((await refuses(args, files, /has .*pid/)).stderr, new RegExp(`${other.pid}`));
    await Deno.utime(`${files.dir}/pid`, 1, 1);
    await starts();
  },
);
