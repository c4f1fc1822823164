import { assert, assertEquals, assertMatch } from "@std/assert";
import { answering, LOCAL, project, refuses, serving, status } from "../cli/util.ts";
import { BACKENDS } from "../harness.ts";

const withJobs = (jobs: string) =>
  project({
    "bulkhead.config.ts":
      `export default { app: "./app.ts", jobs: "./jobs.ts", workers: { min: 1 } };`,
    "app.ts": answering('"hello"'),
    "jobs.ts": `const say = (text) => console.log("job: " + text);
      const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
      ${jobs}`,
  });
const said = (cli) =>
  [...cli.said.stdout.matchAll(/^job: (.*)/gm)].map(([, text]) => text).join(" ");

for (const backend of BACKENDS) {
  Deno.test(`jobs, ${backend}: a job ends before the next copy loads, and before a stop`, async () => {
    await using files = await withJobs(`
      say("load");
      addEventListener("unload", () => say("unload"));
      let isBusy = false;
      const work = async () => (isBusy = true, say("begin"), await sleep(300), say("end"), isBusy = false);
      setInterval(() => void (isBusy || work()), 5);`);
    await using cli = await serving([...LOCAL, "--backend", backend], files);
    await cli.until(/job: begin/);
    assertEquals(await cli.reload(), "Reloaded");
    await cli.until(/job: unload[^]*job: begin/);
    assertEquals([await cli.stop(), cli.said.stderr], [0, ""]);
    assertMatch(said(cli), /^(load( begin end)+ unload ?){2}$/);
  });
}

Deno.test("jobs may block from their first line on, and the app is served meanwhile", async () => {
  await using files = await withJobs(
    `say("load"); for (;;) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 50);`,
  );
  await using cli = await serving([...LOCAL, "--admin", "0", "--timeout", "100"], files);
  await cli.until(/job: load/);
  assertEquals([await cli.text(), await status(`${cli.admin}/readyz`)], ["hello", 200]);
  assertEquals(cli.said.stderr, "");
});

Deno.test("a loop at the top level of jobs ends when its listener says so", async () => {
  await using files = await withJobs(`
    let isStopping = false;
    Deno.addSignalListener("SIGTERM", () => isStopping = true);
    while (!isStopping) (say("begin"), await sleep(200), say("end"));`);
  await using cli = await serving(LOCAL, files);
  await cli.until(/job: begin/);
  assertEquals([await cli.stop(), cli.said.stderr], [0, ""]);
  assertMatch(said(cli), /^(begin end ?)+$/);
});

Deno.test("jobs that crash are restarted, after longer and longer pauses", async () => {
  await using files = await withJobs(`
    const runs = Number(await Deno.readTextFile("runs").catch(() => 0)) + 1;
    Deno.writeTextFileSync("runs", String(runs));
    say(Date.now());
    if (runs === 1) throw new Error("At load");
    if (runs === 2) setTimeout(() => Promise.reject(new Error("Stray")));
    if (runs === 3) setTimeout(() => Deno.exit(1));`);
  await using cli = await serving(LOCAL, files);
  await cli.until(/job: /, 4);
  const times = said(cli).split(" ").map(Number);
  assert([100, 200, 400].every((pause, at) => times[at + 1] - times[at] >= pause), said(cli));
  assertMatch(cli.said.stderr, /At load[^]*Stray[^]*Deno\.exit\(1\)/);
  assertEquals(await cli.text(), "hello");
});

Deno.test("broken jobs fail a start, and a reload leaves the old ones running", async () => {
  await using files = await withJobs(
    `say("load"); addEventListener("unload", () => say("unload"));`,
  );
  await using cli = await serving(LOCAL, files);
  await cli.until(/job: load/);
  await files.write("jobs.ts", 'import "./absent.ts";');
  assertMatch(await cli.reload(), /old code goes on serving: Cannot load jobs\.ts.*absent\.ts/);
  assertEquals(said(cli), "load");
  await refuses(LOCAL, files, /Cannot load jobs\.ts.*absent\.ts/);
  await files.write("bulkhead.config.ts", `export default { app: "./app.ts" };`);
  assertEquals(await cli.reload(), "Reloaded");
  await cli.until(/job: unload/);
  await files.write("bulkhead.config.ts", `export default { app: "./app.ts", jobs: ["a.ts"] };`);
  assertMatch(await cli.reload(), /Invalid option jobs.*one module/);
});
