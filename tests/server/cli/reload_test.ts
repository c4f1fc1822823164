import { assert, assertEquals, assertMatch } from "@std/assert";
import {
  answering,
  eventually,
  held,
  load,
  LOCAL,
  project,
  ROOT,
  serving,
  status,
  text,
} from "./util.ts";
import { allOr, FULL_RUN_ONLY } from "../../support/matrix.ts";

const CONFIG = "bulkhead.config.ts";
const version = (name: string) => `export default "${name}";`;
const APP = `import version from "./lib/version.ts";
  export default async (request, { config }) => {
    if (request.url.endsWith("/held")) console.log("began");
    await request.text();
    return new Response(version + (config.mark ?? ""));
  };`;
const FILES = { "app.ts": APP, "lib/version.ts": version("v1") };

const SETUPS = {
  threads: "",
  processes: 'workers: { backend: "process", max: 2 },',
  // A request that is in this layer at the switch has yet to reach the old pool.
  "a layer that waits":
    "layers: [(_, next) => new Promise((go) => setTimeout(go, 15)).then(() => next())],",
};

for (const name of allOr(Object.keys(SETUPS), ["threads", "a layer that waits"])) {
  const setup = SETUPS[name];
  Deno.test(`SIGHUP under load takes new imports and config, and no request fails: ${name}`, async () => {
    const config = (mark: number) =>
      `export default { app: "app.ts", ${setup} config: { mark: "c${mark}" } };`;
    await using files = await project({ ...FILES, [CONFIG]: config(1) });
    await using cli = await serving(LOCAL, files);
    await using clients = load(8, () => text(cli.url, { method: "POST", body: "x" }));
    const slow = held(`${cli.url}/held`);
    await cli.until(/began/);
    for (const next of [2, 3, 4]) {
      await eventually(() => clients.seen.has(`v${next - 1}c${next - 1}`));
      // A Worker may start at any time, so the file must never be half written.
      await files.write("next", version(`v${next}`));
      await Deno.rename(`${files.dir}/next`, `${files.dir}/lib/version.ts`);
      await files.write(CONFIG, config(next));
      assertEquals(await cli.reload(), "Reloaded");
      assertEquals(await cli.text(), `v${next}c${next}`);
    }
    assertEquals(await slow.release(), "200 v1c1");
    assertEquals((await clients.stop()).filter((outcome) => !/^v\dc\d$/.test(outcome)), []);
    assertEquals([await cli.stop(), cli.said.stderr], [0, ""]);
  });
}

Deno.test("code or config that does not load leaves the old serving, and the log says why", async () => {
  const config = (more = "") => `export default { app: "app.ts", admin: 0, ${more} };`;
  await using files = await project({ ...FILES, [CONFIG]: config() });
  await using cli = await serving(LOCAL, files);
  const fails = async (pattern: RegExp) => {
    assertMatch(await cli.reload(), pattern);
    assertEquals([await cli.text(), await status(`${cli.admin}/readyz`)], ["v1", 200]);
  };
  await files.write(CONFIG, config("prot: 1"));
  await fails(/old code goes on serving: .*Unknown config option "prot"/);
  await files.write(CONFIG, config('plugins: [{ name: "db", start() { throw "down"; } }]'));
  await fails(/Cannot start the plugin db: down/);
  await Deno.remove(`${files.dir}/${CONFIG}`);
  await fails(/The config file has gone/);
  await files.write(CONFIG, `import "./late.ts"; ${config()}`);
  await fails(/Module not found "late.ts"/);
  await files.write("late.ts", "");
  await files.write("lib/version.ts", "export default = 2;");
  await fails(/SyntaxError.*\(lib\/version.ts:1:\d+\)/);
  assertMatch(await text(`${cli.admin}/state`), /"reloadFailure":"Cannot load app.ts/);

  await files.write("lib/version.ts", version("v2"));
  assertEquals([await cli.reload(), await cli.text()], ["Reloaded", "v2"]);
  assertMatch(await text(`${cli.admin}/metrics`), /result="ok"} 1\n.*result="failed"} 5\n/);
  assert(!cli.said.all.includes("old copy"));
});

Deno.test("behind a link each pool keeps to its release, and the config's imports reload", async () => {
  const release = (name: string, app = APP) => ({
    [`${name}/app.ts`]: app,
    [`${name}/lib/version.ts`]: version(name),
    [`${name}/${CONFIG}`]: `import mark from "./lib/version.ts";
      export default { app: "app.ts", config: { mark }, workers: { isolation: "fresh" } };`,
  });
  await using files = await project({
    ...release("a"),
    ...release("b", "nonsense"),
    ...release("c"),
  });
  const link = async (name: string) => {
    await Deno.symlink(name, `${files.dir}/next`);
    await Deno.rename(`${files.dir}/next`, `${files.dir}/current`);
  };
  await link("a");
  await using cli = await serving([...LOCAL, "--config", `current/${CONFIG}`], files);
  await link("b");
  assertMatch(await cli.reload(), /nonsense is not defined/);
  for (let count = 0; count < 12; count++) assertEquals(await cli.text(), "aa");
  await link("c");
  assertEquals([await cli.reload(), await cli.text()], ["Reloaded", "cc"]);
});

Deno.test("what the config imports lasts across reloads, and what it makes is replaced", async () => {
  const config = (mark: string, more = "") =>
    `import { router } from "@bulkhead/http";
    import { lasting, plugin, shared } from "./kept.ts";
    export default {
      ${more}
      config: { mark: "${mark}" },
      plugins: [lasting, plugin("${mark}")],
      routes: (workers) => router().get("/", workers("app.ts")).get("/shared", shared)
        .get("/mark", (_, { config }) => new Response(config.mark)),
    };`;
  const kept = `import { workers } from "@bulkhead/http";
    export const plugin = (name) => ({
      name, start: () => console.log("> start", name), stop: () => console.log("> stop", name),
    });
    export const lasting = plugin("lasting");
    export const shared = workers(new URL("./app.ts", import.meta.url), { min: 1 });`;
  await using files = await project({ ...FILES, "kept.ts": kept, [CONFIG]: config("1") });
  await using cli = await serving(LOCAL, files);
  await files.write(CONFIG, config("2"));
  await cli.reload();
  await cli.until(/> stop 1/);
  const answers = await Promise.all(["/", "/shared", "/mark"].map(cli.text));
  assertEquals([answers, cli.said.stderr], [["v12", "v1", "2"], ""]);

  await files.write("kept.ts", `${kept}\n`);
  await files.write(CONFIG, config("3", "maxBody: 1,"));
  await cli.reload();
  await cli.until(/The config keeps its old copy of kept.ts: restart/);
  await cli.until(/A reload does not change maxBody: restart/);
  assertEquals(await cli.stop(), 0);
  assertEquals([...cli.said.stdout.matchAll(/^> (.*)/gm)].map(([, step]) => step), [
    ...["start lasting", "start 1", "start 2", "stop 1", "start 3", "stop 2"],
    ...["stop 3", "stop lasting"],
  ]);
});

Deno.test("the old plugins outlast a response that the listener's thread is still streaming", async () => {
  await using files = await project({
    [CONFIG]: `let state = "running";
      export default {
        plugins: [{ name: "db", start() {}, stop: () => console.log(state = "stopped") }],
        routes: () => (request) => {
          console.log("began");
          const last = new TransformStream({ flush: (to) => to.enqueue(new TextEncoder().encode(state)) });
          return new Response(request.body.pipeThrough(last));
        },
      };`,
  });
  await using cli = await serving([...LOCAL, "--verbose"], files);
  const slow = held(cli.url);
  await cli.until(/began/);
  await cli.reload();
  await cli.until(/Closing the app/);
  assertEquals(await slow.release(), "200 .running");
  await cli.until(/^stopped/);
});

Deno.test("an import with the config's own query reloads with it", async () => {
  await using files = await project({
    ...FILES,
    "mark.ts": version("m1"),
    [CONFIG]: `const mark = (await import("./mark.ts" + new URL(import.meta.url).search)).default;
      export default { app: "app.ts", config: { mark } };`,
  });
  await using cli = await serving(LOCAL, files);
  await files.write("mark.ts", version("m2"));
  assertEquals([await cli.reload(), await cli.text(), cli.said.stderr], ["Reloaded", "v1m2", ""]);
});

Deno.test(
  "a reload ends the old event streams, and aborts what outlasts --drain",
  FULL_RUN_ONLY,
  async () => {
    await using files = await project({
      "app.ts": `import { eventStream } from "@bulkhead/http";
      async function* events() { yield { data: "first" }; await new Promise(() => {}); }
      export default async (request) => {
        if (request.method === "GET") return eventStream(events());
        console.log("began");
        return new Response(await request.text());
      };`,
    });
    await using cli = await serving(["app.ts", ...LOCAL, "--drain", "1500"], files);
    const stream = await fetch(cli.url);
    const slow = held(cli.url);
    await cli.until(/began/);
    await cli.reload();
    assertMatch(await stream.text(), /data: ?first/);
    await cli.until(/Aborted 1 request on the old code after 1500 ms \(drain\)/);
    assertMatch(await slow.release(), /^(500|cut)/);
    assertEquals(await text(cli.url, { method: "POST", body: "new" }), "new");
  },
);

Deno.test("--watch follows imports wherever they are, through renames and breakage", async () => {
  await using files = await project({
    "site/app.ts": `import version from "../lib/version.ts"; ${answering("version")}`,
    "lib/version.ts": version("v1"),
    "site/pages/a.html": "",
  });
  const dir = `${files.dir}/site`;
  await using cli = await serving(["app.ts", ...LOCAL, "--watch=pages"], { dir });
  const serves = (name: string) => eventually(async () => await cli.text() === name);

  await files.write("site/unrelated.ts", "");
  await files.write("lib/saved", version("v2"));
  await Deno.rename(`${files.dir}/lib/saved`, `${files.dir}/lib/version.ts`);
  await serves("v2");
  await files.write("lib/version.ts", 'export { default } from "./new/file.ts";');
  await cli.until(/Cannot reload.*Module not found/);
  assertEquals(await cli.text(), "v2");
  await files.write("lib/new/file.ts", version("v3"));
  await serves("v3");
  await files.write("lib/new/file.ts", version("v4"));
  await serves("v4");
  await files.write("site/pages/a.html", "new");
  await cli.until(/pages\/a.html changed/);
  assert(!cli.said.all.includes("unrelated"));
  assertEquals(await cli.stop(), 0);
});

Deno.test("--watch follows the import map of a project that has Bulkhead linked", async () => {
  await using files = await project({
    ...FILES,
    "app.ts": `import version from "~/version.ts"; ${answering("version")}`,
    "deno.json": JSON.stringify({ imports: { "~/": "./lib/" }, links: [ROOT] }),
  });
  const deno = ["run", "-A", "--cached-only", "@bulkhead/http/cli"];
  await using cli = await serving(["app.ts", ...LOCAL, "--watch"], { dir: files.dir, deno });
  await files.write("lib/version.ts", version("v2"));
  await eventually(async () => await cli.text() === "v2");
});
