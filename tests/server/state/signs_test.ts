import { assert, assertEquals, assertMatch } from "@std/assert";
import { LOCAL, project, serving, text } from "../cli/util.ts";
import { BACKENDS, until } from "../harness.ts";
import { running } from "../worker/util.ts";

const TWO = { min: 2, max: 2 };

/** An app that runs `code` for each request. Each waits at the gate first. */
const doing = (top: string, code: string) =>
  `${top}
  const path = import.meta.dirname + "/data.json";
  export default async (request) => {
    await gate();
    ${code};
    return new Response();
  };`;

async function inBoth(site) {
  await until(() => site.pool.stats.idle === 2);
  const answers = [0, 1].map(async () => (await site.fetch("/")).text());
  await until(() => site.pool.stats.busy === 2);
  site.open();
  await Promise.all(answers);
}

const WRITES = {
  "Deno.writeTextFile": ["", `await Deno.writeTextFile(path, "1")`],
  "a named import": [`import { writeFileSync } from "node:fs"`, `writeFileSync(path, "1")`],
  "node:fs/promises": [
    `import { writeFile } from "node:fs/promises"`,
    `await writeFile(path, "1")`,
  ],
  "a rename": [
    `import fs from "node:fs"`,
    `const draft = path + Math.random(); fs.writeFileSync(draft, "1"); fs.renameSync(draft, path)`,
  ],
};

for (const [name, [top, code]] of Object.entries(WRITES)) {
  Deno.test(`two Workers that write one file anew are warned of: ${name}`, async () => {
    await using site = await running(doing(top, code), TWO);
    await inBoth(site);
    assertEquals(site.lines.length, 1, site.lines.join("\n"));
    assertMatch(site.lines[0], /each written \S+data\.json anew.*--isolation single/);
  });
}

Deno.test("a log, a file written at load, and a file for each request are no signs", async () => {
  const top = `import fs from "node:fs"; fs.writeFileSync(import.meta.dirname + "/schema", "1");`;
  const code = `fs.appendFileSync(path, "1");
    await fs.promises.appendFile(path, "1");
    await Deno.writeTextFile(path, "1", { append: true });
    await new Promise((done) => fs.createWriteStream(path, { flags: "a" }).end("1", done));
    fs.writeFileSync(path + crypto.randomUUID(), "1")`;
  await using site = await running(doing(top, code), TWO);
  await inBoth(site);
  assertEquals([await site.files.read("data.json"), site.lines], ["11111111", []]);
});

Deno.test("Workers that follow one another are not copies", async () => {
  const app = doing(...WRITES["Deno.writeTextFile"]);
  await using site = await running(app, { isolation: "single", maxRequests: 1 });
  site.open();
  for (let n = 0; n < 2; n++) await (await site.fetch("/")).text();
  assertEquals(site.lines, []);
});

const LOOPS = {
  "an interval": `setInterval(() => {}, 50);`,
  "a timeout that sets itself": `const tick = async () => (await 0, setTimeout(tick, 50)); tick();`,
  "a loop that sleeps":
    `(async () => { for (;;) await new Promise((go) => setTimeout(go, 50)); })();`,
};

Deno.test("a timer that goes on firing in each Worker is warned of, with its line", async () => {
  await Promise.all(
    Object.values(LOOPS).map(async (loop, at) => {
      const options = { ...TWO, backend: BACKENDS[at % 2] };
      await using site = await running(`${loop}\nexport default () => new Response();`, options);
      await site.logged(/The timer set at \S+app\.ts:4 goes on firing.* jobs /);
      assertEquals(site.lines.length, 1);
    }),
  );
});

Deno.test("timers that are unref'd, end, or belong to a request are no signs", async () => {
  const top = `setInterval(() => {}, 20).unref();
    setTimeout(() => {}, 20);
    const retry = (left) => left && setTimeout(retry, 20, left - 1);
    retry(3);`;
  // It outlasts the time that a timer must have been firing for.
  const code = `const beat = setInterval(() => {}, 20);
    await new Promise((go) => setTimeout(go, 2500));
    clearInterval(beat)`;
  await using site = await running(doing(top, code), TWO);
  await inBoth(site);
  assertEquals(site.lines, []);
});

/** `has` says whether the session `id` is known. A request to /hold keeps its Worker. */
const logins = (has: string) =>
  `const sessions = new Set();
  export default async (request) => {
    const { pathname } = new URL(request.url);
    if (pathname === "/hold") return (await gate(request.headers.get("x-gate")), new Response());
    if (pathname === "/login") {
      sessions.add("secret-value");
      return new Response(null, { headers: { "set-cookie": "sid=secret-value; HttpOnly" } });
    }
    const id = request.headers.get("cookie")?.slice(4);
    return new Response(null, { status: await (${has}) ? 200 : 401 });
  };`;

/** Makes each request in the Worker of that number, by holding the other. */
async function inTurn(site, steps: [worker: number, path: string, method?: string][]) {
  let gates = 0;
  const hold = () => {
    const name = `gate ${++gates}`;
    const answer = site.fetch("/hold", { headers: { "x-gate": name } }).then((r) => r.text());
    return { release: () => (site.open(name), answer) };
  };
  const busy = (count) => until(() => site.pool.stats.busy === count);
  await until(() => site.pool.stats.idle === 2);
  const held = [hold(), (await busy(1), hold())];
  const statuses = [];
  for (const [worker, path, method] of steps) {
    await busy(2);
    await held[worker].release();
    const response = await site.fetch(path, { method, headers: { cookie: "sid=secret-value" } });
    statuses.push((await response.text(), response.status));
    await busy(1);
    held[worker] = hold();
  }
  await Promise.all(held.map(({ release }) => release()));
  return statuses;
}

Deno.test("a cookie that only its own Worker knows is warned of, without its value", async () => {
  await using site = await running(logins("sessions.has(id)"), TWO);
  const steps = [[0, "/login"], [0, "/me"], [1, "/me"], [0, "/me"], [1, "/me"], [0, "/me"]];
  assertEquals(await inTurn(site, steps), [200, 200, 401, 200, 401, 200]);
  assertEquals(site.lines.length, 1);
  assertMatch(site.lines[0], /"sid" got 200 for GET \/me .* but 401 from another.*affinity cookie/);
  assert(!site.lines[0].includes("secret"));
});

Deno.test("a logout and a new login, with the sessions in a store, are no sign", async () => {
  let isIn = true;
  const bindings = { has: (method) => method === "POST" ? (isIn = !isIn, true) : isIn };
  await using site = await running(logins("bindings().has(request.method)"), { ...TWO, bindings });
  const flip = [0, "/session", "POST"];
  const steps = [[0, "/login"], [0, "/me"], flip, [1, "/me"], flip, [0, "/me"], [1, "/me"]];
  assertEquals(await inTurn(site, steps), [200, 200, 200, 401, 200, 200, 200]);
  assertEquals(site.lines, []);
});

Deno.test("Next.js's page cache is warned of once, in the log and on the admin page", async () => {
  await using files = await project({
    "package.json": "{}",
    "node_modules/next/dist/server/next.js": "",
    "app.cjs": `require("./node_modules/next/dist/server/next.js");
      Deno.serve(() => new Response());`,
  });
  const args = ["app.cjs", ...LOCAL, "--admin", "0", "--workers", "2"];
  const warnings = async (cli) => JSON.parse(await text(`${cli.admin}/state`)).warnings;
  await using cli = await serving(args, files);
  const [, said] = await cli.until(/ warn (Next\.js keeps its page cache.*)/);
  assertEquals(await warnings(cli), [said]);

  await files.write(".next/required-server-files.json", '{"config":{"cacheHandler":"redis.js"}}');
  assertMatch(await cli.reload(), /^Reloaded/);
  assertEquals([await warnings(cli), cli.said.stderr.match(/ warn /g).length], [[], 1]);
});
