import { assert, assertEquals, assertMatch, assertStringIncludes, assertThrows } from "@std/assert";
import { FLAGS, parseFlags } from "../../../server/cli/config/flags.ts";
import {
  ALONE,
  answering,
  inPairs,
  INSTALLED,
  launch,
  MAIN,
  project,
  refuses,
  ROOT,
  serving,
} from "./util.ts";

Deno.test("a bad command line is refused with the flag's name and the mend", () => {
  const cases: [string, string][] = [
    ["--prot 80", 'Unknown flag "--prot": did you mean --port?'],
    ["--worker=2", "did you mean --workers?"],
    ["--hostname x", "did you mean --host?"],
    ["--frobnicate", 'Unknown flag "--frobnicate": see --help'],
    ["--allow-nte", "did you mean --allow-net?"],
    ["--allow-net=", "Invalid --allow-net"],
    ["--no-verbose", 'Unknown flag "--no-verbose"'],
    ["--port.x=1", 'Unknown flag "--port.x"'],
    ["--constructor", 'Unknown flag "--constructor"'],
    ["--port", "--port needs a value: write --port PORT"],
    ["--port= 80", "--port needs a value"],
    ["--log --verbose", "--log needs a value"],
    ["--port 65536", 'Invalid --port: got "65536", wanted a whole number from 0 to 65535'],
    ["--port -1", 'Invalid --port: got "-1"'],
    ["--port 0x50", "Invalid --port"],
    ["--workers 0", "from 1 to 4096"],
    ["--timeout 5x", 'Invalid --timeout: got "5x"'],
    ["--drain 2147483648", "Invalid --drain"],
    ["--max-body 1.5", "Invalid --max-body"],
    ["--max-memory 8", "at least 16"],
    ["--isolation none", "one of exclusive, fresh, shared"],
    ["--admin localhost", "a port, or HOST:PORT"],
    ["--daemon=no", "it takes no value"],
    ["a.ts b.ts", 'Got two apps, "a.ts" and "b.ts"'],
  ];
  for (const [line, message] of cases) {
    assertThrows(() => parseFlags(line.split(" ")), TypeError, message);
  }
});

Deno.test("flags are read in either form and any order", () => {
  const line = "--watch 007 --port=0 --drain Infinity --admin [::1]:9 --watch=a,b --parallel";
  assertEquals(parseFlags(line.split(" ")), {
    app: "007",
    port: 0,
    drain: Infinity,
    admin: { hostname: "::1", port: 9 },
    watch: true,
    watched: ["a", "b"],
    parallel: true,
  });
});

Deno.test("--help lists every flag and --version gives the package's, without any permission", async () => {
  await using help = launch(["--help"], { deno: ["run", MAIN] });
  await using version = launch(["--version"], { deno: ["run", MAIN] });
  assertEquals([await help.exited, await version.exited], [0, 0]);
  const manual = await Deno.readTextFile(`${ROOT}/docs/runner.md`);
  for (const name of Object.keys(FLAGS)) {
    assertStringIncludes(help.said.stdout, `  --${name} `);
    assertStringIncludes(manual, `\`--${name}`);
  }
  const config = JSON.parse(await Deno.readTextFile(`${ROOT}/deno.json`));
  assertEquals(version.said.stdout, `bulkhead ${config.version}\n`);
});

Deno.test("an app that does not load fails the CLI with its own message, file and line", async () => {
  await using files = await project({
    "throws.ts": 'import "./deep.ts";',
    "deep.ts": '\nthrow new Error("No DATABASE\\nat all", { cause: new RangeError("unset") });',
    "syntax.ts": "\n\nconst a = ;",
    "imports.ts": 'import "./absent.ts";',
    "layer.ts": 'import { timeout } from "@bulkhead/http";\ntimeout(-1);',
    "empty.ts": "",
    "own/deno.json": '{ "imports": { "lib/": "./lib/" } }',
    "own/app.ts": 'import "lib/a.ts";',
    "exits.ts": "Deno.exit(3);",
  });
  const cases: [string, RegExp][] = [
    ["throws.ts", /: Error: No DATABASE at all, caused by RangeError: unset \(deep.ts:2:7\)$/],
    ["syntax.ts", /Cannot load syntax.ts: SyntaxError: .* \(syntax.ts:3:11\)$/],
    ["imports.ts", /Module not found "absent.ts".* \(imports.ts:1:8\)$/],
    ["layer.ts", /got -1, .* \(layer.ts:2:1\)$/],
    ["empty.ts", /default export: got undefined, wanted .* object$/],
    ["own/app.ts", /Module not found "own\/lib\/a.ts"/],
    ["exits.ts", /Cannot load exits.ts: /],
    ["absent.ts", /absent.ts: there is no such file; give the path/],
    [".", /it is a folder/],
  ];
  await inPairs(cases, ([app, pattern]) => refuses([app, ...ALONE], files, pattern));
  await refuses(["throws.ts", "--backend", "process", ...ALONE], files, /\(deep.ts:2:7\)$/);

  await using verbose = launch(["throws.ts", "--verbose", ...ALONE], files);
  assertEquals(await verbose.exited, 1);
  assertMatch(verbose.said.stderr, /\n +at file:.*deep.ts:2:7/);
});

Deno.test("what cannot be listened on or opened is one line with the mend", async () => {
  await using files = await project({ "app.ts": answering('"hi"'), "notes.txt": "mine" });
  using taken = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const port = String(taken.addr.port);
  const cases: [string[], RegExp][] = [
    [["--host", "127.0.0.1", "--port", port], new RegExp(`:${port}: it is in use; .* --port$`)],
    [[...ALONE, "--admin", port], /it is in use; .* --admin$/],
    [["--prot", "80"], /did you mean --port/],
    [["--socket", "s", "--port", "1"], /--socket cannot go with --port/],
    [["--socket", "notes.txt"], /notes.txt: it is in use; .* --socket$/],
    [[...ALONE, "--concurrency", "64"], /needs --isolation shared/],
    [[...ALONE, "--cert", "no.pem", "--key", "no.pem"], /Cannot read no.pem \(--cert\): No such/],
    [[...ALONE, "--key", "notes.txt"], /notes.txt holds no PRIVATE KEY block/],
    [[...ALONE, "--log", "no/log"], /Cannot open .*no\/log \(--log\)/],
    [[...ALONE, "--log", "app.ts"], /looks like a module/],
    [[...ALONE, "--pid", "notes.txt"], /holds something other than a process id/],
    [[...ALONE, "--watch=nowhere"], /Cannot watch .*nowhere \(--watch\)/],
    [[...ALONE, "--config", "deno.json"], /deno.json \(--config\): there is no such file/],
    [[...ALONE, "--env", "production"], /Invalid --env: got "production".* it has none/],
  ];
  await inPairs(cases, ([args, pattern]) => refuses(["app.ts", ...args], files, pattern));
  await refuses(["app.ts"], { ...files, env: { PORT: "http" } }, /Invalid PORT: got "http"/);
  assertEquals(await files.read("notes.txt"), "mine");
});

Deno.test("the least permissions are enough, and each one that is missing is named", async () => {
  await using files = await project({ "app.ts": answering('"hi"') });
  const [net, read] = ["--allow-net=127.0.0.1", `--allow-read=.,${ROOT}`];
  const given = (...flags: string[]) => ({ dir: files.dir, deno: ["run", ...flags, MAIN] });
  const app = ["app.ts", ...ALONE];
  const process = [...app, "--backend", "process"];
  await Promise.all([
    refuses(app, given(read), /run again with the --allow-net flag$/),
    refuses(app, given(net), /--allow-read/),
    // Deno loads what is under node_modules without asking.
    INSTALLED || refuses(app, given(net, "--allow-read=."), new RegExp(`${ROOT}.*--allow-read`)),
    refuses([...app, "--log", "log"], given(net, read), /--allow-write/),
    refuses([...app, "--pid", "pid"], given(net, read), /--allow-write/),
    refuses([...app, "--daemon"], given(net, read), /run again with -A/),
    refuses([...app, "--daemon"], given("-A", "--deny-write=/etc"), /run again with -A/),
    refuses(process, given(net, read), /run again with --allow-run --allow-env$/),
  ]);

  await using least = await serving([...app, "--admin", "0", "--watch"], given(net, read));
  assertEquals(await least.text(), "hi");
  assert(
    (await fetch(`${least.admin}/metrics`).then((r) => r.text())).includes("bulkhead_ready 1"),
  );
  await files.write("app.ts", answering('"new"'));
  await least.until(/Reloaded/);
  assertEquals(await least.text(), "new");
  assertEquals([await least.stop(), least.said.stderr], [0, ""]);

  const more = [`--allow-run=${Deno.execPath()}`, "--allow-env"];
  await using processes = await serving(process, given(net, read, ...more));
  assertEquals(await processes.text(), "new");
});
