import { assert, assertEquals } from "@std/assert";
import { folder, ROOT, run } from "../support/commands.ts";
import { config, ENTRIES, sources, urlOf } from "./package.ts";

interface Import {
  from: string;
  /** A path from the root, or a bare name as it is written. */
  to: string;
  kind: "static" | "dynamic" | "type";
}

async function readGraph(): Promise<{ modules: string[]; imports: Import[] }> {
  const root = ENTRIES.map(([, path]) => `import "${urlOf(path)}";`).join("\n");
  using scratch = folder({ "root.ts": root });
  const info = [
    "deno",
    "info",
    "--json",
    "--config",
    `${ROOT}deno.json`,
    `${scratch.path}/root.ts`,
  ];
  const base = urlOf("./");
  const modules = JSON.parse(await run(info)).modules
    .filter(({ specifier }) => specifier.startsWith(base) && specifier.endsWith(".ts"));
  return {
    modules: modules.map(({ specifier }) => specifier.slice(base.length)),
    imports: modules.flatMap((module) =>
      (module.dependencies ?? []).map(({ specifier, code, type, isDynamic }) => ({
        from: module.specifier.slice(base.length),
        to: specifier.startsWith(".") ? (code ?? type).specifier.slice(base.length) : specifier,
        kind: !code ? "type" : isDynamic ? "dynamic" : "static",
      }))
    ),
  };
}

const { modules, imports } = await readGraph();
const importsOf = (path: string, ...kinds: Import["kind"][]) =>
  imports.filter(({ from, kind }) => from === path && kinds.includes(kind)).map(({ to }) => to);

/** What is evaluated when this module is imported. */
function loadedBy(path: string): string[] {
  const loaded = new Set([path]);
  for (const module of loaded) for (const next of importsOf(module, "static")) loaded.add(next);
  return [...loaded];
}

Deno.test("every module is reached from an entry point", async () => {
  assertEquals(modules.sort(), (await sources()).sort());
});

Deno.test("pipeline imports neither client nor server, and those import only pipeline", () => {
  const allowed = {
    "mod.ts": ["client", "pipeline", "server"],
    client: ["client", "pipeline"],
    pipeline: ["pipeline"],
    server: ["server", "pipeline", "deno.json"],
  };
  const wrong = imports.filter(({ from, to }) =>
    !/^(node:|@std\/)/.test(to) && !allowed[from.split("/")[0]].includes(to.split("/")[0])
  );
  assertEquals(wrong, []);
});

Deno.test("each @std name in the import map is used", async () => {
  const used = await run(["git", "grep", "-hoE", "--untracked", '"@std/[^"]+"', "--", "*.ts"]);
  assertEquals(Object.keys(config.imports).filter((name) => !used.includes(`"${name}"`)), []);
});

Deno.test("a Worker loads nothing of the listener or the CLI, and the wire neither side", () => {
  const loaded = loadedBy("server/worker/main.ts");
  assert(loaded.includes("server/wire/frames/frame.ts"));
  assertEquals(loaded.filter((path) => /^server\/(listener|pool|cli)\//.test(path)), []);
  // It is some eighty modules, and would add a twentieth to each start.
  assert(!loaded.includes("@std/path"));
  const outward = imports.filter(({ from, to }) =>
    from.startsWith("server/wire/") && /^server\/(?!wire\/)/.test(to)
  );
  assertEquals(outward, []);
});

Deno.test("the listener imports nothing of the pool, which stands above it", () => {
  const inner = imports.filter(({ from }) => from.startsWith("server/listener/"));
  assert(inner.length > 0);
  assertEquals(inner.filter(({ to }) => /^server\/(?!(listener|wire|runtime)\/)/.test(to)), []);
});

Deno.test("there is no cycle among the imports, those of types included", () => {
  const cleared = new Set<string>();
  const visit = (path: string, trail: string[]) => {
    assert(!trail.includes(path), [...trail.slice(trail.indexOf(path)), path].join(" → "));
    if (cleared.has(path)) return;
    for (const to of importsOf(path, "static", "dynamic", "type")) visit(to, [...trail, path]);
    cleared.add(path);
  };
  for (const path of modules) visit(path, []);
});

Deno.test("mod.ts leaves what is heavy until it is used", () => {
  const loaded = loadedBy("mod.ts");
  assert(loaded.includes("server/serve.ts"));
  const heavy = /^(node:(http|http2|tls|zlib)|@std\/(cli|media-types).*|server\/cli\/.*)$/;
  // The plugin that mod.ts exports imports nothing of the CLI.
  assertEquals(loaded.filter((path) => heavy.test(path)), ["server/cli/event_loop_lag.ts"]);
});

Deno.test("importing mod.ts needs no permission, starts nothing and changes no global", async () => {
  using scratch = folder({
    "before.js": `
      export const calls = [];
      const watch = (owner, name) => owner[name] = new Proxy(owner[name], {
        apply: (f, self, args) => (calls.push(name + " " + args[0]), Reflect.apply(f, self, args)),
        construct: (f, args) => (calls.push(name), Reflect.construct(f, args)),
      });
      const starters = ["setTimeout", "setInterval", "addEventListener", "Worker", "BroadcastChannel"];
      for (const name of starters) watch(globalThis, name);
      watch(process, "getBuiltinModule");
      const classes = [Request, Response, Headers, ReadableStream, Promise, Object];
      const owners = [globalThis, Deno, Symbol, ...classes.flatMap((c) => [c, c.prototype])];
      export const look = () => owners.flatMap((owner) => Reflect.ownKeys(owner).map((name) => {
        const { value, get } = Object.getOwnPropertyDescriptor(owner, name);
        return [name, value ?? get];
      }));
      export const before = look();`,
    "main.js": `
      import { before, calls, look } from "./before.js";
      import "${urlOf("mod.ts")}";
      const changed = look().filter(([name, value]) =>
        !before.some((old) => old[0] === name && Object.is(old[1], value))
      );
      console.log(JSON.stringify({ calls, changed: changed.map(([name]) => String(name)) }));`,
  });
  const flags = ["--no-prompt", "--config", `${ROOT}deno.json`];
  const printed = await run(["deno", "run", ...flags, `${scratch.path}/main.js`]);
  assertEquals(JSON.parse(printed), { calls: [], changed: [] });
});
