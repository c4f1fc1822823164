import { assert, assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import { Client } from "../../../mod.ts";
import { certificates } from "../../support/certificates.ts";
import {
  answering,
  eventually,
  held,
  INSTALLED,
  isRunning,
  launch,
  LOCAL,
  project,
  refuses,
  ROOT,
  serving,
  status,
  text,
} from "./util.ts";

Deno.test("with no module it serves the demo on loopback, with the admin page and curl lines", {
  ignore: !!INSTALLED,
}, async () => {
  await using empty = await project();
  await using cli = await serving(["--port", "0", "--verbose"], empty);
  assertMatch(cli.url, /^http:\/\/127\.0\.0\.1:/);
  await cli.until(/\/echo -T -/);
  assertStringIncludes(cli.said.stdout, `curl ${cli.url}/block`);

  const leave = new AbortController();
  const blocked = fetch(`${cli.url}/block?ms=30000`, leave).catch(() => "left");
  await eventually(async () => (await text(`${cli.admin}/state`)).includes("GET /block"));
  assertEquals(await status(`${cli.url}/crash`), 500);
  assertEquals(await cli.text(), "Hello from a Worker\n");
  assertEquals(await text(`${cli.url}/echo`, { method: "PUT", body: "héllo" }), "héllo");
  assertEquals(await status(`${cli.url}/block?ms=x`), 400);
  leave.abort();
  assertEquals(await blocked, "left");
  assertEquals(await cli.text("/stream"), "1\n2\n3\n4\n5\n");
  assertEquals(await cli.stop(), 0);
});

Deno.test("deno task serve takes paths from where it was typed, and no other task's folder", async () => {
  await using files = await project({ "a b/app.ts": answering("Deno.cwd()") });
  const dir = `${files.dir}/a b`;
  const deno = ["task", "-c", `${ROOT}/deno.json`, "serve"];
  await using task = await serving(["app.ts", ...LOCAL], { dir, deno, env: { INIT_CWD: dir } });
  assertEquals(await task.text(), dir);
  assertEquals(await task.stop(), 0);
  await using other = await serving(["app.ts", ...LOCAL], { dir, env: { INIT_CWD: files.dir } });
  assertEquals(await other.text(), dir);
});

Deno.test("a deno serve module runs, with its onListen and the flags that it was run with", async () => {
  await using files = await project({
    "app.ts": `export default {
      fetch: (_, info) => new Response(info.remoteAddr.hostname),
      onListen: ({ port }) => console.log("onListen", port),
    };`,
  });
  await using cli = await serving(["--parallel", ...LOCAL, "app.ts"], files);
  assertEquals(await cli.text(), "127.0.0.1");
  assertEquals((await cli.until(/onListen (\d+)/))[1], new URL(cli.url).port);
});

Deno.test("--workers, --isolation, --timeout and --max-body reach the server", async () => {
  await using files = await project({
    "app.ts": `let served = 0;
      export default async (request, { signal }) => {
        if (request.url.endsWith("/hang")) await new Promise((end) => signal.onabort = end);
        return new Response(String(++served));
      };`,
  });
  const flags = "--workers 1 --isolation fresh --timeout 500 --max-body 4 --admin 0".split(" ");
  await using cli = await serving(["app.ts", ...LOCAL, ...flags], files);
  assertEquals([await cli.text(), await cli.text()], ["1", "1"]);
  assertEquals(await status(cli.url, { method: "POST", body: "1234" }), 200);
  assertEquals(await status(cli.url, { method: "POST", body: "12345" }), 413);
  assertEquals(await status(`${cli.url}/hang`), 504);
  assertEquals(JSON.parse(await text(`${cli.admin}/state`)).pools[0].max, 1);
});

Deno.test("--backend process with --max-memory makes a 500 of a handler that takes more", async () => {
  await using files = await project({
    "app.ts": `export default async (request) => {
      if (request.url.endsWith("/grow")) {
        globalThis.kept = new Uint8Array(128 << 20).fill(1);
        await new Promise(() => {});
      }
      return new Response(String(Deno.pid));
    };`,
  });
  const flags = ["--backend", "process", "--max-memory", "64", "--workers", "1"];
  await using cli = await serving(["app.ts", ...LOCAL, ...flags], files);
  assertEquals(await status(`${cli.url}/grow`), 500);
  await cli.until(/more than 64 MB/);
  const worker = Number(await cli.text());
  assert(worker !== cli.pid && isRunning(worker));
  assertEquals(await cli.stop(), 0);
  assert(!isRunning(worker));
});

Deno.test("--cert and --key serve TLS, and a pair that does not match is refused", async () => {
  const [{ ca, cert, key }, other] = await Promise.all([certificates(), certificates()]);
  await using files = await project({
    "app.ts": answering("request.url"),
    "cert.pem": `\uFEFF${cert.replaceAll("\n", "\r\n")}`,
    "key.pem": key,
    "other.pem": other.key,
  });
  const args = ["app.ts", ...LOCAL, "--cert", "cert.pem"];
  await using cli = await serving([...args, "--key", "key.pem"], files);
  using client = Deno.createHttpClient({ caCerts: [ca] });
  assertMatch(await text(cli.url, { client } as RequestInit), /^https:/);
  await refuses(args, files, /add --key$/);
  await refuses([...args, "--key", "other.pem"], files, /Cannot use --cert with --key/);
});

Deno.test("--socket takes over a stale file, keeps off a live one, and cleans up", async () => {
  await using files = await project({ "app.ts": answering('"unix"') });
  const args = ["app.ts", "--socket", "app.sock"];
  await (await serving(args, files))[Symbol.asyncDispose]();
  assert(await files.has("app.sock"));

  await using cli = await serving(args, { ...files, env: { PORT: "1" } });
  await refuses(args, files, /app.sock: it is in use/);
  await using client = new Client("http://localhost", { socketPath: `${files.dir}/app.sock` });
  assertEquals(await (await client.request("/")).text(), "unix");
  assertEquals([await cli.stop(), await files.has("app.sock")], [0, false]);
});

Deno.test("--log appends JSON lines for requests and faults, and SIGHUP reopens the file", async () => {
  await using files = await project({
    "app.ts": `export default (request) => {
      if (request.method === "PUT") throw new Error("one\\n{\\"level\\":\\"forged\\"}");
      return new Response("hi");
    };`,
    "log": '{"earlier":true}\n',
  });
  const lines = async (name: string) =>
    (await files.read(name)).split("\n").slice(0, -1).map((line) => JSON.parse(line));
  await using cli = await serving(["app.ts", ...LOCAL, "--log=log", "--log-format=json"], files);
  await cli.text("/a?secret=1");
  assertEquals(await status(cli.url, { method: "PUT" }), 500);
  await Deno.rename(`${files.dir}/log`, `${files.dir}/log.1`);
  cli.signal("SIGHUP");
  await eventually(async () => await files.has("log") && (await lines("log")).length > 0);
  assertEquals([await cli.stop(), cli.said.stderr], [0, ""]);

  const [earlier, listening, ...rest] = await lines("log.1");
  assertEquals([earlier.earlier, listening.level], [true, "info"]);
  assertEquals(rest.filter((l) => l.method).map((l) => [l.target, l.status]), [["/a", 200], [
    "/",
    500,
  ]]);
  assertEquals(rest.filter((l) => l.level).map((l) => l.level), ["error"]);
  assertEquals((await lines("log")).at(-1).message, "Stopped");
});

Deno.test("without --log or --verbose no request is logged", async () => {
  await using files = await project({ "app.ts": answering('"hi"') });
  await using cli = await serving(["app.ts", ...LOCAL], files);
  await cli.text("/quiet");
  assertEquals([await cli.stop(), cli.said.all.includes("/quiet")], [0, false]);
});

Deno.test("--daemon returns once it listens, holds --pid, and drains on SIGTERM", async () => {
  await using files = await project({
    "app.ts": answering('(console.log("began"), await request.text(), Deno.pid)'),
    "bad.ts": 'throw new Error("Not today");',
  });
  const flags = [...LOCAL, "--daemon", "--pid", "pid", "--log", "log"];
  await refuses(["bad.ts", ...flags], files, /Not today \(bad.ts:1:7\)$/);
  assertEquals(await files.has("pid"), false);

  await using parent = launch(["app.ts", ...flags], files);
  assertEquals(await parent.exited, 0, parent.said.all);
  const pid = Number(await files.read("pid"));
  try {
    const [, url] = await parent.until(/Listening on (\S+)/);
    assertStringIncludes(parent.said.stdout, `process ${pid}`);
    await refuses(["app.ts", ...flags], files, new RegExp(`Process ${pid} has .*pid \\(--pid\\)`));
    const request = held(url!);
    await eventually(async () => (await files.read("log")).includes("began"));
    Deno.kill(pid, "SIGTERM");
    await eventually(async () => (await files.read("log")).includes("Draining"));
    assertEquals(await request.release(), `200 ${pid}`);
    await eventually(() => !isRunning(pid));
    assertEquals(await files.has("pid"), false);
  } finally {
    if (isRunning(pid)) Deno.kill(pid, "SIGKILL");
  }
});

Deno.test("a pid file that a killed process left does not block a start", async () => {
  await using files = await project({ "app.ts": answering('"hi"') });
  const args = ["app.ts", ...LOCAL, "--pid", "pid"];
  await (await serving(args, files))[Symbol.asyncDispose]();
  await using cli = await serving(args, files);
  assertEquals(await files.read("pid"), `${cli.pid}\n`);
});
