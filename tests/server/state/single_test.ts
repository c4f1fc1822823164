import { assert, assertEquals, assertMatch, assertThrows } from "@std/assert";
import { workers } from "../../../server/mod.ts";
import { held, load, LOCAL, project, serving, status } from "../cli/util.ts";
import { answers, BACKENDS, next } from "../harness.ts";
import { running } from "../worker/util.ts";

const SINGLE = ["app.ts", ...LOCAL, "--isolation", "single"];

/** It fails to load beside another copy, whose lock file it finds. */
const COUNTER = `
  Deno.writeTextFileSync("lock", "", { createNew: true });
  let count = Number(Deno.readTextFileSync("count"));
  Deno.addSignalListener("SIGTERM", async () => {
    await new Promise((resolve) => setTimeout(resolve, 30));
    Deno.writeTextFileSync("count", String(count));
    Deno.removeSync("lock");
  });
  export default async (request) => {
    if (request.method === "POST") (console.log("Holding"), await request.text());
    return new Response(String(++count));
  };`;

/** A request can be in it when the reload comes. */
const SLOW_LAYER = `export default {
  layers: [async (request, next) => (await new Promise((go) => setTimeout(go, 5)), next(request))],
};`;

for (const backend of BACKENDS) {
  Deno.test(`single, ${backend}: a saved counter goes on across reloads under load`, async () => {
    await using files = await project({
      "app.ts": COUNTER,
      count: "0",
      ...backend === "thread" && { "bulkhead.config.ts": SLOW_LAYER },
    });
    await using cli = await serving([...SINGLE, "--backend", backend], files);
    await using traffic = load(8, cli.text);
    for (let n = 0; n < 3; n++) assertEquals(await cli.reload(), "Reloaded");
    await traffic.stop();
    const counts = Array.from({ length: traffic.seen.size }, (_, at) => [String(at + 1), 1]);
    assertEquals(traffic.seen, new Map(counts));
    assertEquals([await cli.stop(), cli.said.stderr], [0, ""]);
    assertEquals(await files.read("count"), String(counts.length));
  });
}

Deno.test("single: code that cannot be linked leaves the old copy serving", async () => {
  await using files = await project({ "app.ts": COUNTER, count: "0", "lib.ts": "export {};" });
  await using cli = await serving(SINGLE, files);
  const BROKEN = [
    ["const = 1;", /app\.ts.*SyntaxError/],
    ['import "./absent.ts";', /Module not found.*absent\.ts/],
    ['import { absent } from "./lib.ts"; absent();', /export named 'absent'/],
  ];
  for (const [at, [code, pattern]] of BROKEN.entries()) {
    await files.write("app.ts", code + COUNTER);
    const said = await cli.reload();
    assertMatch(said, /^Cannot reload, so the old code goes on serving: Cannot load app\.ts/);
    assertMatch(said, pattern);
    assertEquals([await cli.text(), await files.read("count")], [String(at + 1), "0"]);
  }

  await files.write("app.ts", 'throw new Error("No database");' + COUNTER);
  assertMatch(await cli.reload(), /the old copy had to end first.*No database/);
  assertEquals(await status(cli.url), 503);
  await files.write("app.ts", COUNTER);
  assertEquals([await cli.reload(), await cli.text()], ["Reloaded", "4"]);
});

Deno.test("single: a release that fails as it loads gives way to the one before it", async () => {
  await using files = await project({
    "1/app.ts": COUNTER,
    "2/app.ts": 'throw new Error("No database");',
    count: "0",
  });
  const link = `${files.dir}/current`;
  await Deno.symlink("1", link);
  await using cli = await serving(SINGLE.with(0, "current/app.ts"), files);
  assertEquals(await cli.text(), "1");
  await Deno.remove(link);
  await Deno.symlink("2", link);
  assertMatch(await cli.reload(), /No database/);
  assertEquals(await cli.text(), "2");
});

Deno.test("single: a request that outlasts the drain is cut, and the state is saved", async () => {
  await using files = await project({ "app.ts": COUNTER, count: "40" });
  await using cli = await serving([...SINGLE, "--drain", "200"], files);
  assertEquals(await cli.text(), "41");
  const slow = held(cli.url);
  await cli.until(/Holding/);
  assertEquals([await cli.reload(), await cli.text()], ["Reloaded", "42"]);
  assertMatch(await slow.release(), /^(500|cut)/);
  assertMatch(cli.said.stderr, /POST \/ was cut after 200 ms/);
});

const ROOM = `
  let count = 0;
  export default (request) => {
    const { pathname } = new URL(request.url);
    if (pathname === "/stray") setTimeout(() => Promise.reject(new Error("Stray")));
    if (pathname === "/throw") setTimeout(() => { throw new Error("Thrown"); });
    if (pathname === "/exit") Deno.exit(3);
    if (pathname === "/endless") return new Response(new ReadableStream({ start: (body) => body.enqueue(new Uint8Array(1)) }));
    if (pathname !== "/socket") return new Response(String(++count));
    const { socket, response } = Deno.upgradeWebSocket(request);
    socket.onmessage = () => (Promise.reject(new Error("In a socket")), socket.send(String(++count)));
    return response;
  };`;

async function opened(site) {
  const socket = site.webSocket("/socket");
  await next(socket, "open");
  return socket;
}

Deno.test("single: an uncaught error is logged, and costs no state and no socket", async () => {
  await using site = await running(ROOM, { isolation: "single" });
  const socket = await opened(site);
  await answers(site, "/stray", 200, "1");
  await answers(site, "/throw", 200, "2");
  await site.logged(/GET \/stray failed: Error: Stray/);
  await site.logged(/GET \/throw failed: Error: Thrown/);
  for (const count of ["3", "4"]) {
    socket.send("");
    assertEquals((await next(socket, "message")).data, count);
    await site.logged(/In a socket/);
  }
  await answers(site, "/", 200, "5");
  assertEquals(site.pool.stats.crashes, 0);
  socket.close();
  await next(socket, "close");
});

Deno.test("single: after an exit the next copy starts only when the old one has ended", async () => {
  const app = `addEventListener("unload", () => Deno.removeSync(import.meta.dirname + "/lock"));
    Deno.writeTextFileSync(import.meta.dirname + "/lock", "", { createNew: true }); ${ROOM}`;
  await using site = await running(app, { isolation: "single", queueTimeout: 3000 });
  const closed = next(await opened(site), "close");
  const endless = (await site.fetch("/endless")).text().catch(() => "cut");
  await answers(site, "/exit", 500);
  assertEquals([(await closed).code, await endless], [1001, "cut"]);
  await answers(site, "/", 200, "1");
  assert(!site.lines.some((line) => line.includes("Cannot load")), site.lines.join("\n"));
});

Deno.test("one shared Worker closes its sockets when it is replaced", async () => {
  await using site = await running(ROOM, { isolation: "shared", max: 1 });
  const closed = next(await opened(site), "close");
  await answers(site, "/stray", 200, "1");
  assertEquals((await closed).code, 1001);
  await answers(site, "/", 200, "1");
});

Deno.test("one shared Worker says, once, what a reload does to saved state", async () => {
  await using files = await project({ "app.ts": ROOM });
  await using cli = await serving(["app.ts", ...LOCAL, "--isolation=shared", "--workers=1"], files);
  for (let n = 0; n < 2; n++) assertEquals(await cli.reload(), "Reloaded");
  assertEquals(await cli.stop(), 0);
  assertMatch(cli.said.stderr, /^.* warn .*has not read what.*--isolation single.*\n$/);
});

Deno.test("single refuses a second Worker", () => {
  for (const option of [{ max: 2 }, { min: 2 }, { spare: 1 }, { reserve: 1 }]) {
    const create = () => workers("app.ts", { isolation: "single", ...option });
    assertThrows(create, TypeError, `Invalid option ${Object.keys(option)}`);
  }
});
