/** The flags and variables that the CLI shares with `deno serve`. */
import { assert, assertEquals, assertMatch, assertThrows } from "@std/assert";
import { DELIMITER, join } from "@std/path";
import { parseFlags } from "../../../server/cli/config/flags.ts";
import { serveProblem } from "../../../server/runtime/version.ts";
import { run } from "../../support/commands.ts";
import { ALONE, answering, eventually, project, refuses, serving, status, text } from "./util.ts";
import { FULL_RUN_ONLY } from "../../support/matrix.ts";

const ignore = Deno.build.os !== "linux";

Deno.test("each flag of deno serve is taken, or refused with what to use", async () => {
  const help = await run(["deno", "serve", "--help=full"]);
  const rows = [...help.matchAll(/^ {2}(?:(-\w), | {4})?(--[\w-]+)( <)?/gm)];
  assert(rows.length > 50);
  const refused: string[] = [];
  for (const [, short, long, takesValue] of rows) {
    for (const flag of short ? [short, long] : [long]) {
      try {
        parseFlags([flag, ...takesValue ? ["1"] : []]);
      } catch (error) {
        assertMatch(error.message, /^Cannot apply --\w+: (give|import) /);
        refused.push(flag);
      }
    }
  }
  assertEquals(refused, ["--ext", "--preload", "--require"]);
  const { watch, watched, deno } = parseFlags(["--watch-hmr=a,b", "--lock"]);
  assertEquals([watch, watched, deno], [true, ["a", "b"], ["--lock=deno.lock"]]);
  assertThrows(() => parseFlags(["--check=some"]), TypeError, "Invalid --check");
});

Deno.test("--watch-exclude leaves out files, folders and globs", async () => {
  const imports = ["./built/a.ts", "./b.gen.ts", "./c.ts", "./d.ts"];
  await using files = await project({
    ...Object.fromEntries(imports.map((name) => [name, ""])),
    "app.ts": imports.map((name) => `import "${name}";`).join("") + answering('"hi"'),
  });
  const flags = ["--watch-hmr", "--watch-exclude=built,*.gen.ts", "--watch-exclude=c.ts"];
  await using cli = await serving([...flags, "--no-clear-screen", "app.ts", ...ALONE], files);
  // The log names the first change that it sees.
  for (const name of imports) await files.write(name, "// Changed.");
  assertEquals((await cli.until(/(\S+) changed/))[1], "d.ts");
});

Deno.test("--check refuses wrong types at a start and at a reload", FULL_RUN_ONLY, async () => {
  const typed = (type: string) =>
    `const word: ${type} = "hi"; export default () => new Response(word + "");`;
  await using files = await project({ "app.ts": typed("string") });
  await using cli = await serving(["--check", "app.ts", ...ALONE], files);
  await files.write("app.ts", typed("number"));
  assertMatch(await cli.reload(), /^Cannot reload.* \(--check\): TS2322/);
  assertEquals(await cli.text(), "hi");
  await refuses(["--check=all", "app.ts", ...ALONE], files, /TS2322.* \(app.ts:1:7\)$/);
});

Deno.test("--open gives the system's opener the server's URL", { ignore }, async () => {
  await using files = await project({
    "app.ts": answering('"hi"'),
    "bin/xdg-open": '#!/bin/sh\necho "$1" > opening && mv opening opened',
  });
  await Deno.chmod(join(files.dir, "bin/xdg-open"), 0o755);
  const env = { PATH: join(files.dir, "bin") + DELIMITER + Deno.env.get("PATH") };
  await using cli = await serving(["--open", "app.ts", ...ALONE], { ...files, env });
  await eventually(() => files.has("opened"));
  assertEquals(await files.read("opened"), `${cli.url}\n`);
});

for (const [adapter, prefix] of [["deno", ""], ["node", ""], ["deno", "duplicate,"]]) {
  const name = `DENO_SERVE_ADDRESS=${prefix}unix is the app's, not the admin's (${adapter})`;
  Deno.test(name, { ignore }, async () => {
    await using files = await project({
      "app.ts": answering('"hi"'),
      "bulkhead.config.ts": `export default { app: "./app.ts", adapter: "${adapter}" };`,
    });
    const path = join(files.dir, "public");
    const env = { DENO_SERVE_ADDRESS: `${prefix}unix:${path}` };
    await using cli = await serving([...ALONE, "--admin=0"], { ...files, env });
    using client = Deno.createHttpClient({ proxy: { transport: "unix", path } });
    assertEquals(await text("http://localhost/healthz", { client }), "hi");
    assertEquals(await status(`${cli.admin}/readyz`), 200);
  });
}

Deno.test("a TCP address in DENO_SERVE_ADDRESS beats the flags", { ignore }, async () => {
  await using files = await project({ "app.ts": answering('"hi"') });
  const env = { DENO_SERVE_ADDRESS: "tcp:127.0.0.2:0" };
  await using cli = await serving(["app.ts", ...ALONE, "--admin=0"], { ...files, env });
  assertMatch(cli.url, /^http:..127.0.0.2:/);
  assertEquals([await cli.text("/healthz"), await text(`${cli.admin}/healthz`)], ["hi", "ok\n"]);
});

Deno.test("a Deno whose uploads can hang is asked to upgrade", () => {
  for (const old of ["2.9.0", "2.9.5", "2.9.5+abc"]) {
    assertMatch(serveProblem(old)!, /needs Deno 2.9.6/);
  }
  for (const good of ["2.9.6", "2.9.10", "2.10.0", "3.0.0"]) {
    assertEquals(serveProblem(good), undefined);
  }
});
