import { assert, assertEquals, assertMatch } from "@std/assert";
import { join } from "@std/path";
import { parseFlags } from "../../../server/cli/config/flags.ts";
import {
  ALONE,
  answering,
  eventually,
  isRunning,
  launch,
  MAIN,
  project,
  refuses,
  ROOT,
  serving,
  text,
} from "./util.ts";
import { BACKENDS } from "../../support/matrix.ts";

const json = JSON.stringify;

const JSX_PROJECT = {
  "deno.jsonc": `{
    // As people write it.
    "imports": { "hono": "npm:hono@5.0.3", "@/": "./lib/", },
    "compilerOptions": { "jsx": "react-jsx", "jsxImportSource": "hono/jsx" },
    "unstable": ["kv"],
    "lock": false,
  }`,
  "lib/name.ts": 'export default "you";',
  "src/app.tsx": `
    import { router } from "@bulkhead/http/pipeline";
    import { html } from "hono/html";
    import name from "@/name.ts";
    export default router().get("/", () =>
      new Response(String(html\`\${<p>{name} {typeof Deno.openKv}</p>}\`)));`,
};

for (const backend of BACKENDS) {
  Deno.test(`the app's import map, JSX and unstable features apply (${backend})`, async () => {
    await using files = await project(JSX_PROJECT);
    const args = ["src/app.tsx", ...ALONE, "--backend", backend, "--pid", "pid"];
    // Other compiler options would evict Bulkhead's own modules from the cache, under the other tests.
    await using cli = await serving(args, { ...files, env: { DENO_EMIT_CACHE_MODE: "disable" } });
    assertEquals(await cli.text(), "<p>you function</p>");
    assertEquals(Number(await files.read("pid")), cli.pid);
    await files.write("lib/name.ts", 'export default "me";');
    assertEquals(await cli.reload(), "Reloaded");
    assertEquals(await cli.text(), "<p>me function</p>");
    assertEquals([await cli.stop(), await files.has("pid")], [0, false]);
  });

  Deno.test(`a package.json and its node_modules apply (${backend})`, async () => {
    const imports = { "#*": { deno: "./lib/*.ts", default: "./lib/*.js" } };
    await using files = await project({
      "package.json": json({ dependencies: { word: "1" }, imports }),
      "node_modules/word/package.json": json({ name: "word", version: "1.0.0" }),
      "node_modules/word/index.js": 'module.exports = "installed";',
      "lib/mark.ts": 'export default "!";',
      "app.ts": `import "@bulkhead/http"; import word from "word"; import mark from "#mark";
        ${answering("word + mark")}`,
    });
    await using cli = await serving(["app.ts", ...ALONE, "--backend", backend], files);
    assertEquals([await cli.text(), cli.said.stderr], ["installed!", ""]);
  });

  Deno.test(`Deno's flags and the app's arguments arrive (${backend})`, async () => {
    await using files = await project({
      ".env": "A=one\nB=one\n",
      ".env.local": "B=two\n",
      "app.ts": answering(
        '[Deno.env.get("A"), Deno.env.get("B"), typeof Deno.openKv, ...Deno.args].join(" ")',
      ),
    });
    const flags = ["--env-file", "--env-file", ".env.local", "--unstable-kv", "--backend", backend];
    await using cli = await serving(["app.ts", ...ALONE, ...flags, "--", "-x", "--", "y"], files);
    assertEquals(await cli.text(), "one two function -x -- y");
  });

  Deno.test(`permission flags are all that the app gets (${backend})`, async () => {
    const permissions = {
      web: { read: { allow: ["./public"], deny: ["./public/b"] }, env: ["A"] },
    };
    await using files = await project({
      "deno.json": json({ permissions }),
      "public/a": "",
      "public/b": "",
      "private": "",
      "app.ts": `const may = (act) => { try { act(); return "yes"; } catch (e) { return e.name; } };
        const reads = ["public/a", "public/b", "private"].map((path) => () => Deno.readFileSync(path));
        const acts = [...reads, () => Deno.env.get("A"), () => Deno.env.get("B")];
        ${answering('acts.map(may).join(" ").replaceAll("NotCapable", "no")')}`,
    });
    const cases = [
      [["-R=public", "--deny-read=public/b", "--allow-env=A"], "yes no no yes no"],
      [
        ["-R=public/a,public/b", "--deny-read=public/b", "-E=A,B", "--deny-env=A"],
        "yes no no no yes",
      ],
      [["-P=web"], "yes no no yes no"],
      [["-RE"], "yes yes yes yes yes"],
      [["-A", "--deny-env=B", "--deny-read=public/a"], "no yes yes yes no"],
    ] as const;
    for (const [flags, expected] of cases) {
      const args = [...flags, "app.ts", ...ALONE, "--backend", backend];
      await using cli = await serving([...args, "--log=log"], files);
      assertEquals(await cli.text(), expected, flags.join(" "));
    }
  });
}

Deno.test("a workspace's root, catalog and members apply, from another folder and by a task", async () => {
  await using files = await project({
    "deno.json": json({
      workspace: ["./packages/*"],
      imports: { root: "./root.ts", hono: "catalog:" },
      catalog: { hono: "5.0.3" },
    }),
    "root.ts": 'export default "root";',
    "packages/lib/deno.json": json({ name: "@my/lib", exports: "./mod.ts" }),
    "packages/lib/mod.ts": 'export default "lib";',
    "packages/web/deno.json": json({ imports: { own: "./own.ts" } }),
    "packages/web/own.ts": 'export default "own";',
    "packages/web/app.ts": `import "@bulkhead/http"; import "hono/html";
      import a from "root"; import b from "@my/lib"; import c from "own"; ${
      answering("a + b + c")
    }`,
  });
  const app = join(files.dir, "packages/web/app.ts");
  await using cli = await serving(["--", app, ...ALONE], { deno: ["task", "serve"] });
  assertEquals(await cli.text(), "rootlibown");
  assert(!(await files.read("deno.lock")).includes("deno-std"));
});

Deno.test("an import map in a file of its own applies, and -c and --no-config choose", async () => {
  await using files = await project({
    "deno.json": json({ importMap: "maps/map.json" }),
    "maps/map.json": json({ scopes: { "../": { word: "./a.ts" } } }),
    "maps/a.ts": 'export default "a";',
    "other.json": json({ imports: { word: "./b.ts" } }),
    "b.ts": 'export default "b";',
    "app.ts": `import "@bulkhead/http"; import word from "word"; ${answering("word")}`,
  });
  const cases = [[[], "a"], [["-c", "other.json"], "b"], [["--import-map=other.json"], "b"]];
  for (const [flags, word] of cases) {
    await using cli = await serving(["app.ts", ...ALONE, ...flags], files);
    assertEquals(await cli.text(), word);
  }
  await refuses(["app.ts", ...ALONE, "--no-config"], files, /"word"/);
});

Deno.test("a project's file that cannot be read is named, with the cause", async () => {
  await using files = await project({ "app.ts": answering('"hi"'), "deno.json": '{ "imports" }' });
  await refuses(["app.ts", ...ALONE], files, /^bulkhead: Cannot read deno.json: /);
  await files.write("deno.json", new Uint8Array([0xff, 0xfe, 0x7b, 0, 0x7d, 0]));
  await refuses(["app.ts", ...ALONE], files, /deno.json: it is not UTF-8/);
  await files.write("deno.json", "{}");
  await files.write(".env", new Uint8Array([0xff, 0xfe, 0x41, 0, 0x3d, 0, 0x31, 0]));
  await refuses(["app.ts", ...ALONE, "--env-file"], files, /\.env \(--env-file\): it is not UTF-8/);
  await refuses(["app.ts", ...ALONE, "-P=web"], files, /has the permissions "web"/);
});

Deno.test("a CLI that may not start another says what it leaves out", async () => {
  await using files = await project({ "app.ts": answering('"hi"'), "deno.json": "{}" });
  const deno = ["run", "--allow-net=127.0.0.1", `--allow-read=.,${ROOT}`, MAIN];
  await using cli = await serving(["app.ts", ...ALONE], { ...files, deno });
  assertEquals(await cli.text(), "hi");
  assertMatch(cli.said.stderr, /deno.json is not used: .* -A/);
  await refuses(["app.ts", "--unstable-kv"], { ...files, deno }, /Cannot apply --unstable-kv: /);
});

Deno.test("without FFI it supervises a second process, which has no more rights and ends with it", async () => {
  await using files = await project({
    "deno.json": json({ imports: { word: "./word.ts" } }),
    "word.ts": "export default Deno.pid;",
    "secret": "",
    "app.ts": `import pid from "word";
      ${answering('pid + " " + await Deno.readFile("secret").catch((error) => error.name)')}`,
  });
  const deno = ["run", "-A", "--deny-ffi", `--deny-read=${files.dir}/secret`, MAIN];
  await using cli = await serving(["app.ts", ...ALONE], { ...files, deno });
  const [pid, outcome] = (await cli.text()).split(" ");
  assertEquals([Number(pid) === cli.pid, outcome], [false, "NotCapable"]);
  assertEquals([await cli.reload(), await cli.stop()], ["Reloaded", 0]);
  await refuses(["absent.ts", ...ALONE], { ...files, deno }, /there is no such file/);

  await using killed = await serving(["app.ts", ...ALONE], { ...files, deno });
  const orphan = parseInt(await killed.text());
  killed.signal("SIGKILL");
  await eventually(() => !isRunning(orphan));
});

Deno.test("a daemon keeps the project, Deno's flags and what they deny", async () => {
  await using files = await project({
    "deno.json": json({ imports: { word: "./word.ts" } }),
    "word.ts": 'export default "word";',
    "secret": "",
    "app.ts": `import word from "word";
      const secret = await Deno.readFile("secret").catch((error) => error.name);
      ${answering("[word, typeof Deno.openKv, typeof Deno.listenDatagram, secret] + ''")}`,
  });
  const args = [
    "app.ts",
    ...ALONE,
    "--daemon",
    "--pid=pid",
    "--unstable-net",
    "--deny-read=secret",
  ];
  const deno = ["run", "-A", "--unstable-kv", MAIN];
  await using parent = launch(args, { ...files, deno });
  assertEquals(await parent.exited, 0, parent.said.all);
  const pid = Number(await files.read("pid"));
  try {
    const [, url] = await parent.until(/Listening on (\S+)/);
    assertEquals(await text(url!), "word,function,function,NotCapable");
  } finally {
    Deno.kill(pid, "SIGKILL");
  }
});

Deno.test("dashes part the CLI's words from the app's, unless a task has only passed them on", () => {
  const read = (line: string) => {
    const { app, port, appArgs, deno } = parseFlags(line.split(" "));
    return [app, port, appArgs, deno];
  };
  assertEquals(read("-- app.ts --port 1 -- a"), ["app.ts", 1, ["a"], undefined]);
  assertEquals(read("-- --port 1"), [undefined, 1, undefined, undefined]);
  assertEquals(read("-- --mine"), [undefined, undefined, ["--mine"], undefined]);
  assertEquals(read("app.ts -- --port 1 -A"), [
    "app.ts",
    undefined,
    ["--port", "1", "-A"],
    undefined,
  ]);
  assertEquals(read("--env-file env.ts"), ["env.ts", undefined, undefined, ["--env-file"]]);
});
