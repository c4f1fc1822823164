/** Values as operators write them, and a signal that comes early. */
import { assertEquals, assertMatch, assertThrows } from "@std/assert";
import { join } from "@std/path";
import { sectionOf } from "../../../server/cli/config/config_file.ts";
import { parseFlags } from "../../../server/cli/config/flags.ts";
import { checkServeOptions } from "../../../server/options.ts";
import {
  ALONE,
  answering,
  eventually,
  launch,
  MAIN,
  project,
  refuses,
  serving,
  status,
} from "./util.ts";

const ignore = Deno.build.os !== "linux";

Deno.test("the config file's times and sizes may have units", async () => {
  const config = {
    drain: "1m30s",
    maxBody: "10mb",
    workers: { timeout: "30s", maxMemory: "1.5G" },
    environments: { live: { drainDelay: "5 s", workers: { queueTimeout: "Infinity" } } },
  };
  const { drain, drainDelay, maxBody, workers } = sectionOf(config, "live", "--env");
  assertEquals([drain, drainDelay, maxBody], [90_000, 5000, 10 * 2 ** 20]);
  assertEquals(workers, { timeout: 30_000, maxMemory: 1536, queueTimeout: Infinity });

  await using files = await project({
    "app.ts": answering("await request.text() || await new Promise(() => {})"),
    "bulkhead.config.ts": `export default {
      maxBody: "1k",
      routes: (workers) => workers("./app.ts", { timeout: "0.05s", max: 1 }),
    };`,
    "bad.ts":
      'export default { app: "./app.ts", environments: { a: { workers: { timeout: "5x" } } } };',
  });
  await using cli = await serving(ALONE, files);
  const large = await status(cli.url, { method: "POST", body: "x".repeat(1025) });
  assertEquals([large, await status(cli.url)], [413, 504]);
  await refuses(["--config=bad.ts"], files, /environments.a: Invalid option timeout: got "5x"/);
});

Deno.test("--log - is the console, and no other flag takes a dash for a file", async () => {
  await using files = await project({ "app.ts": answering('"hi"') });
  await using cli = await serving(["app.ts", "--log", "-", ...ALONE], files);
  await cli.text("/page");
  await cli.until(/GET "\/page" 200/);
  assertEquals(await files.has("-"), false);
  for (const line of ["--pid -", "--socket=-", "--cert -", "--key -", "--config=-"]) {
    assertThrows(() => parseFlags(line.split(" ")), TypeError, "write ./- for a file");
  }
  assertThrows(() => parseFlags(["--daemon", "--log=-"]), TypeError, "--daemon has no console");
});

Deno.test("a socket gets the mode that is asked for", { ignore }, async () => {
  await using files = await project({
    "app.ts": answering('"hi"'),
    "node.ts":
      'export default { app: "./app.ts", adapter: "node", path: "b", socketMode: "0666" };',
  });
  await using _byFlag = await serving(["app.ts", "--socket=a", "--socket-mode=660"], files);
  await using _byFile = await serving(["--config=node.ts"], files);
  const modes = ["a", "b"].map((name) => Deno.statSync(join(files.dir, name)).mode! & 0o777);
  assertEquals(modes, [0o660, 0o666]);
  assertThrows(() => checkServeOptions({ path: "a", socketMode: 660 }), Error, "such as 0o660");
  assertThrows(() => checkServeOptions({ socketMode: 0o660 }), TypeError, "needs a unix socket");
  assertThrows(() => parseFlags(["--socket-mode=668"]), TypeError, "in octal");
});

for (const flags of [["-A"], ["-A", "--deny-ffi"]]) {
  Deno.test(`SIGHUP does not end a CLI that starts again (${flags})`, { ignore }, async () => {
    await using files = await project({ "app.ts": answering('"hi"'), "deno.json": "" });
    // The CLI waits at this file, so its code is known to run by the time that it is opened.
    const manifest = join(files.dir, "deno.json");
    await Deno.remove(manifest);
    await new Deno.Command("mkfifo", { args: [manifest] }).output();
    await using cli = launch(["app.ts", ...ALONE], { ...files, deno: ["run", ...flags, MAIN] });
    {
      using fifo = await Deno.open(manifest, { write: true });
      cli.signal("SIGHUP");
      await files.write("plain.json", "{}");
      await Deno.rename(join(files.dir, "plain.json"), manifest);
      await fifo.write(new TextEncoder().encode("{}"));
    }
    let signals = 0;
    const url = await eventually(() => {
      if (signals++ < 10) cli.signal("SIGHUP");
      return /Listening on (\S+)\n/.exec(cli.said.all)?.[1];
    });
    assertEquals(await status(url), 200);
    assertEquals(await cli.stop(), 0);
    assertMatch(cli.said.all, /Stopped/);
  });
}
