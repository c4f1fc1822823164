import { assert, assertEquals, assertMatch } from "@std/assert";
import { checkServeOptions } from "../../../server/options.ts";
import {
  answering,
  held,
  inPairs,
  LOCAL,
  project,
  refuses,
  serving,
  status,
  text,
} from "./util.ts";

const CONFIG = "bulkhead.config.ts";
const SHOWS_CONFIG = answering("JSON.stringify(context.config)");

/** A plugin that says when it starts and stops. */
const NOISY = `const noisy = (name, more) => ({
  name,
  start: () => console.log("> start", name),
  stop: () => console.log("> stop", name),
  ...more,
});`;
const steps = (output: string) =>
  [...output.matchAll(/^> (.*)|(Listening)/gm)].map((m) => m[1] ?? m[2]);

Deno.test("the config's layers, bindings and config reach a request, with paths from its folder", async () => {
  await using files = await project({
    "site/app.ts": `import { bindings } from "@bulkhead/http";
      ${answering("context.config.greeting + await bindings(context).count()")}`,
    "site/other.ts": `import { pipeline, rateLimit, trustProxies } from "@bulkhead/http";
      let count = 0;
      export default {
        app: "./app.ts",
        accessLog: true,
        config: { greeting: "héllo " },
        bindings: { count: () => ++count },
        layers: [
          trustProxies(["127.0.0.1"]),
          pipeline().use(rateLimit({ limit: 2, window: 60_000 })),
          (request, next, { config }) => request.method === "PUT" ? new Response(config.greeting) : next(),
        ],
      };`,
  });
  await using cli = await serving([...LOCAL, "--config", "site/other.ts"], files);
  assertEquals([await cli.text(), await cli.text()], ["héllo 1", "héllo 2"]);
  assertEquals(await status(cli.url), 429);
  const headers = { "x-forwarded-for": "203.0.113.9" };
  assertEquals(await text(cli.url, { method: "PUT", headers }), "héllo ");
  await cli.until(/127.0.0.1 GET "\/" 429/);
  await cli.until(/203.0.113.9 PUT "\/" 200/);
});

Deno.test("flags beat the environment, which beats the file", async () => {
  const [inFile, inEnv] = [0, 0].map((port) => Deno.listen({ hostname: "127.0.0.1", port }));
  using _a = inFile!, _b = inEnv!;
  await using files = await project({
    "app.ts": SHOWS_CONFIG,
    "named.ts": answering('"named"'),
    [CONFIG]: `export default {
      app: "app.ts", hostname: "127.0.0.1", port: ${inFile!.addr.port}, admin: 0,
      config: { a: "base", b: "base" },
      workers: { min: 2, max: 3, isolation: "shared", concurrency: 5 },
      environments: { live: { config: { b: "live" }, workers: { max: 4 } }, test: { config: { b: "test" } } },
    };`,
  });
  const env = { PORT: String(inEnv!.addr.port), BULKHEAD_ENV: "live" };
  await refuses([], files, new RegExp(`:${inFile!.addr.port}: it is in use`));
  await refuses([], { ...files, env }, new RegExp(`:${env.PORT}: it is in use`));
  const seen = async (...args: string[]) => {
    await using cli = await serving(["--port", "0", ...args], { ...files, env });
    const [{ max, isolation }] = JSON.parse(await text(`${cli.admin}/state`)).pools;
    return [await cli.text(), max, isolation];
  };
  assertEquals(await seen(), ['{"a":"base","b":"live"}', 4, "shared"]);
  assertEquals(await seen("--env", "test"), ['{"a":"base","b":"test"}', 3, "shared"]);
  assertEquals(await seen("named.ts", "--workers=1", "--isolation=fresh"), ["named", 1, "fresh"]);
  await refuses(["--env", "prod"], files, /Invalid --env: got "prod", wanted one of live, test$/);
  await refuses([], { ...files, env: { BULKHEAD_ENV: "toString" } }, /Invalid BULKHEAD_ENV/);
});

Deno.test("a bad config is one line that names the key", async () => {
  const cases: [string, RegExp][] = [
    ["{ prot: 80 }", /\d.ts: Unknown config option "prot": wanted one of app, /],
    ["{ host: 'x' }", /"host": write hostname$/],
    ["{ timeout: 5 }", /"timeout": it belongs in workers$/],
    [
      "{ environments: { live: { workers: { mx: 1 } } } }",
      /environments.live: Unknown workers option "mx"/,
    ],
    ["{ app: 'app.ts', port: '80' }", /Invalid option port: got "80"/],
    ["{ app: 'app.ts', workers: { max: 0 } }", /Invalid option max: got 0/],
    ["{ app: 'app.ts', config: { f() {} } }", /config: it cannot be copied to a Worker/],
    ["{ app: 'app.ts', cert: 'AAAA\\nsecret', key: 'x' }", /Invalid cert: it holds no CERTIFICATE/],
    ["{ layers: [1] }", /Invalid option layers\[0\]: got 1/],
    ["{ plugins: [() => {}] }", /plugins\[0\].*wanted an object with start\(\)$/],
    ["{ admin: '9000' }", /Invalid option admin/],
    ["{ app: 'app.ts', routes() {} }", /app and routes: give one/],
    ["{ routes() {} }", /Cannot serve what routes returned: got undefined/],
    [
      "{ routes: (workers) => workers('no.ts') }",
      /no.ts: there is no such file.*\(\d+.ts:1:\d+\)$/,
    ],
    ["{}", /has no app or routes/],
    ["() => new Response()", /It exports an app or another value/],
    ["{ port: nope }", /ReferenceError: nope is not defined \(\d+.ts:1:24\)$/],
    ["{ port: }", /SyntaxError: .*\(\d+.ts:1:24\)$/],
  ];
  await using files = await project({
    "app.ts": SHOWS_CONFIG,
    "latin.ts": Uint8Array.from('export default { config: { a: "é" } };', (c) => c.charCodeAt(0)),
    ...Object.fromEntries(cases.map(([text], at) => [`${at}.ts`, `export default ${text};`])),
  });
  const run = (name: string, pattern: RegExp) =>
    refuses(["--host=127.0.0.1", "--config", name], files, pattern);
  await inPairs(cases, ([, pattern], at) => run(`${at}.ts`, pattern));
  await run("latin.ts", /it is not UTF-8; save it as UTF-8$/);
  await run("absent.ts", /absent.ts: there is no such file; give --config/);
});

Deno.test("a config saved on Windows gives the same values", async () => {
  const source = '\uFEFFexport default {\r\n app: "app.ts", config: { a: "é" } };\r\n';
  const utf16 = new Uint8Array(Uint16Array.from(source, (c) => c.charCodeAt(0)).buffer);
  await using files = await project({ "app.ts": SHOWS_CONFIG, "a.ts": source, "B.TS": utf16 });
  for (const name of ["a.ts", "B.TS"]) {
    await using cli = await serving([...LOCAL, "--config", name], files);
    assertEquals(await cli.text(), '{"a":"é"}');
  }
});

Deno.test("the config takes every option of serve but its logger", async () => {
  const keys = Object.keys(checkServeOptions({})).filter((key) => key !== "logger");
  await using files = await project({
    "app.ts": SHOWS_CONFIG,
    [CONFIG]: `export default { app: "app.ts", ${keys.map((key) => `${key}: undefined`)} };`,
  });
  await using cli = await serving(LOCAL, files);
  assertEquals(await cli.text(), "{}");
});

Deno.test("it starts in the documented order, and stops in reverse after the drain", async () => {
  await using files = await project({
    "app.ts": `console.log("> load");
      export default {
        async handle(request) {
          console.log("> request");
          await request.text();
          console.log("> response");
          return new Response();
        },
        close: async () => console.log("> close"),
      };`,
    [CONFIG]: `${NOISY}
      console.log("> config");
      const layer = Object.assign((_, next) => next(), { api: () => console.log("> layers") });
      const slow = async () => {
        await new Promise((resolve) => setTimeout(resolve, 20));
        console.log("> start a");
      };
      export default { app: "app.ts", layers: [layer], plugins: [noisy("a", { start: slow }), noisy("b")] };`,
  });
  await using cli = await serving([...LOCAL, "--workers", "1"], files);
  const request = held(cli.url);
  await cli.until(/> request/);
  cli.signal("SIGTERM");
  await cli.until(/Draining/);
  await request.release();
  assertEquals(await cli.exited, 0);
  assertEquals(steps(cli.said.stdout), [
    ...["config", "load", "layers", "start a", "start b", "Listening"],
    ...["request", "response", "stop b", "stop a", "close"],
  ]);
});

Deno.test("a failed start stops the plugins that had started, even past one that fails to stop", async () => {
  await using files = await project({
    "app.ts": SHOWS_CONFIG,
    "fails.ts": `${NOISY}\nconst start = () => Promise.reject(new Error("No database"));
      export default { plugins: [noisy("a"), noisy("b"), noisy("db", { start }), noisy("c")] };`,
    "stuck.ts": `${NOISY}
      export default { plugins: [noisy("a"), noisy("b", { stop() { throw new Error("Stuck"); } })] };`,
  });
  const failure = /Cannot start the plugin db: Error: No database \(fails.ts:7:\d+\)$/;
  const said = await refuses(["app.ts", ...LOCAL, "--config=fails.ts"], files, failure);
  assertEquals(steps(said.stdout), ["start a", "start b", "stop b", "stop a"]);

  await using cli = await serving(["app.ts", ...LOCAL, "--config=stuck.ts"], files);
  const busy = ["app.ts", "--host=127.0.0.1", "--port", new URL(cli.url).port, "--config=fails.ts"];
  await files.write("fails.ts", `${NOISY} export default { plugins: [noisy("a")] };`);
  assertEquals(steps((await refuses(busy, files, /in use/)).stdout), ["start a", "stop a"]);
  assertEquals(await cli.stop(), 0);
  assertEquals(steps(cli.said.stdout).at(-1), "stop a");
  assertMatch(cli.said.stderr, /Cannot stop the plugin b: Error: Stuck/);
});

Deno.test("plugins get config, logger and shared status, and eventLoopLag reports a stall", async () => {
  await using files = await project({
    [CONFIG]: `import { eventLoopLag } from "@bulkhead/http";
      export default {
        admin: 0,
        config: { region: "north" },
        routes: () => () => {
          Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 700);
          Promise.reject(new Error("Stray"));
          return new Response("blocked");
        },
        plugins: [
          eventLoopLag({ interval: 5, threshold: 600 }),
          { name: "a", start: ({ config, status }) => status.set("region", config.region) },
          { name: "b", start({ logger, status }) {
            logger.debug("hidden");
            logger.info("In the " + status.get("region") + "\\x1b[0m\\nforged");
          } },
        ],
      };`,
  });
  await using cli = await serving(LOCAL, files);
  assertMatch(cli.said.stdout, /info In the north\\x1b\[0m\n {2}forged\n/);
  assert(!cli.said.all.includes("hidden"));
  assertEquals(await cli.text(), "blocked");
  await cli.until(/warn The listener's thread was blocked for at least \d+ ms/);
  await cli.until(/Uncaught on the listener's thread: Error: Stray/);
  const metrics = await text(`${cli.admin}/metrics`);
  assert(Number(/status{name="event_loop_lag_ms"} (\d+)/.exec(metrics)![1]) >= 600);
  assertEquals(await cli.stop(), 0);
});
