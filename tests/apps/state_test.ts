/** Real packages that keep state in memory: right with each mend, and warned of without one. */
import { assert, assertEquals, assertMatch } from "@std/assert";
import { join, toFileUrl } from "@std/path";
import { LOCAL, project, ROOT, serving, status, text } from "../server/cli/util.ts";
import { spawn } from "../server/harness.ts";
import { run } from "../support/commands.ts";

const dir = join(ROOT, "tests/apps/project");
const SINGLE = ["--isolation", "single"];
const COOKIE = ["--isolation", "shared", "--affinity", "cookie", "--workers", "2"];
const TWO = ["--workers", "2"];

const serve = (file: string, flags: string[], env = {}) =>
  serving([`state/${file}`, ...LOCAL, ...flags], { dir, env: { APP_PORT: "8000", ...env } });
const many = (count: number, ask) => Promise.all(Array.from({ length: count }, (_, n) => ask(n)));
const complaints = async (cli) => (await cli.stop(), cli.said.all.match(/ (warn|error) .*/g) ?? []);

function postRows(cli) {
  const post = (n) => ({
    method: "POST",
    headers: { "content-type": "application/json" },
    body: `{"n":${n}}`,
  });
  return many(40, (n) => status(`${cli.url}/rows`, post(n)));
}

Deno.test("json-server keeps every row when it is single, and is warned of otherwise", async () => {
  await using files = await project({ "one.json": '{"rows":[]}', "two.json": '{"rows":[]}' });
  await using cli = await serve("json_server.cjs", SINGLE, { DATA: `${files.dir}/one.json` });
  assertEquals(await postRows(cli), Array(40).fill(201));
  assertEquals(JSON.parse(await cli.text("/rows")).length, 40);
  assertEquals(await complaints(cli), []);
  assertEquals(JSON.parse(await files.read("one.json")).rows.length, 40);

  await using copies = await serve("json_server.cjs", TWO, { DATA: `${files.dir}/two.json` });
  for (let n = 0; n < 3; n++) await postRows(copies);
  await copies.until(/warn Two Workers have each written \S+two\.json anew/);
});

/** Logs 30 clients in. Returns who each then is, and how many copies of the app took part. */
async function logins({ url }) {
  const copies = new Set();
  const names = await many(30, async (n) => {
    const response = await fetch(`${url}/login/user${n}`);
    copies.add(await response.text());
    const cookie = response.headers.getSetCookie().map((line) => line.split(";")[0]).join("; ");
    const answers = [];
    while (answers.length < 3) answers.push(await text(`${url}/me`, { headers: { cookie } }));
    return [...new Set(answers)].join();
  });
  return { found: names.filter((name, n) => name === `user${n}`).length, copies: copies.size };
}

for (const [flags, copies] of [[SINGLE, 1], [COOKIE, 2]]) {
  Deno.test(`express-session finds every login with ${flags.join(" ")}`, async () => {
    await using cli = await serve("sessions.ts", flags);
    assertEquals([await logins(cli), await complaints(cli)], [{ found: 30, copies }, []]);
  });
}

Deno.test("express-session is warned of only if its store is in memory", async () => {
  await using cli = await serve("sessions.ts", TWO);
  assert((await logins(cli)).found < 30);
  assertMatch((await complaints(cli)).join("\n"), /^ warn express-session keeps its sessions.*$/);
  await using stored = await serve("sessions.ts", TWO, { SHARED_STORE: "1" });
  await logins(stored);
  assertEquals(await complaints(stored), []);
});

const chat = async ({ url }, transports: string) =>
  JSON.parse(
    await run(["deno", "run", "-A", "state/chat_client.ts", url, transports], { cwd: dir }),
  );

Deno.test("socket.io's clients all hear each other when it is single", async () => {
  await using cli = await serve("chat.ts", SINGLE);
  assertEquals(await chat(cli, "polling,websocket"), { copies: 1, heard: 25 });
  assertEquals(await cli.reload(), "Reloaded");
  assertEquals(await chat(cli, "polling"), { copies: 1, heard: 25 });
  assertEquals(await complaints(cli), []);
});

Deno.test("socket.io's long polling finds its session by the affinity cookie", async () => {
  await using cli = await serve("chat.ts", COOKIE);
  assertEquals((await chat(cli, "polling")).copies, 2);
  assertEquals(await complaints(cli), []);
});

for (const args of [["state/cron.ts", ...SINGLE], ["--config", "state/cron.config.ts"]]) {
  Deno.test(`node-cron runs each tick once, across a reload, with ${args.join(" ")}`, async () => {
    await using cli = await serving([...args, ...LOCAL], { dir });
    const ticks = () => cli.said.stdout.match(/^tick .*/gm);
    await cli.until(/^tick/, 2);
    assertEquals(await cli.reload(), "Reloaded");
    await cli.until(/^tick/, ticks().length + 2);
    assertEquals([await complaints(cli), ticks()], [[], [...new Set(ticks())]]);
  });
}

Deno.test("node-cron in each Worker is warned of", async () => {
  await using cli = await serve("cron.ts", TWO);
  await cli.until(/warn The timer set at \S+state\/cron\.ts:3 goes on firing/);
});

Deno.test("the descriptors that a native addon leaks are warned of before they run out", async () => {
  const app = toFileUrl(join(dir, "state/addon.ts"));
  await using site = await spawn({ app, isolation: "fresh" }, { descriptors: 256 });
  for (let n = 0; n < 40; n++) assertEquals(await (await site.fetch("/")).text(), "function");
  const { errors } = await site.stop();
  assertMatch(errors, /Deno has leaked 64 file descriptors.* native addon, such as \S+\.node/);
});
