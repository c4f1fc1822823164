/** A user's project, and what it must be able to do however it got the package. */
import { assert, assertEquals, assertNotEquals, assertStringIncludes } from "@std/assert";
import { dirname, join } from "@std/path";
import {
  attempt,
  background,
  folder,
  projectFiles,
  ROOT,
  run,
  type Where,
} from "../support/commands.ts";

/** Only the project's own configuration knows this name, so a subprocess must have found that. */
export const OWN_IMPORTS = { "#greeting": "./src/greeting.ts" };

export const SOURCES = {
  "src/greeting.ts": `export default "Hello";`,
  "src/public/page.css": "p {}",
  "src/app.ts": `
    import { router, staticFiles } from "@bulkhead/http";
    import greeting from "#greeting";
    export default router()
      .mount("/files", staticFiles(new URL("./public", import.meta.url)))
      .get("/hello/:name", (_request, context) => Response.json({
        text: greeting + ", " + context.params.name,
        inWorker: "WorkerGlobalScope" in globalThis,
        pid: Deno.pid,
      }));`,
  "src/main.ts": `
    import { Pool } from "@bulkhead/http/client";
    import { pipeline, timeout } from "@bulkhead/http/pipeline";
    import { serve } from "@bulkhead/http/server";
    import { serveInMemory } from "@bulkhead/http/testing";
    const app = new URL("./app.ts", import.meta.url);
    const workers = { backend: Deno.args[0] as "thread" | "process", max: 1 };
    await using server = await serve(app, { hostname: "127.0.0.1", port: 0, workers });
    await using api = pipeline().use(timeout(30_000)).to(new Pool(server.url));
    const hello = await (await api.fetch("/hello/you")).json();
    await using inMemory = await serveInMemory(app, { workers });
    const file = await inMemory.fetch("/files/page.css");
    const type = file.headers.get("content-type");
    console.log(JSON.stringify({ hello, listener: Deno.pid, type, text: await file.text() }));`,
};

const BACKENDS = ["thread", "process"];

/** A repository of the working tree as it is now, outside the checkout. */
export async function clone() {
  const copy = folder();
  for (const path of await projectFiles()) {
    Deno.mkdirSync(dirname(join(copy.path, path)), { recursive: true });
    Deno.copyFileSync(join(ROOT, path), join(copy.path, path));
  }
  const settings = ["user.name=test", "user.email=test@example.com", "commit.gpgsign=false"];
  const git = (...args: string[]) =>
    run(["git", ...settings.flatMap((setting) => ["-c", setting]), ...args], { cwd: copy.path });
  await git("init", "--quiet");
  await git("add", "--all");
  await git("commit", "--quiet", "--message", "Copy");
  return copy;
}

function assertHello(hello, listener: number, backend: string) {
  assertEquals([hello.text, hello.inWorker], ["Hello, you", true]);
  (backend === "thread" ? assertEquals : assertNotEquals)(hello.pid, listener);
}

/** Runs src/main.ts on both backends. */
export async function assertServes(where: Where, flags = ["-A"], main = "src/main.ts") {
  for (const backend of BACKENDS) {
    const seen = JSON.parse(await run(["deno", "run", ...flags, main, backend], where));
    assertHello(seen.hello, seen.listener, backend);
    assertEquals([seen.type, seen.text], ["text/css; charset=UTF-8", "p {}"]);
  }
}

/** Starts the CLI on a free port of loopback, and gives `use` its origin and process id. */
export async function withCli(command: string[], where: Where, use) {
  await using cli = background([...command, "--host", "127.0.0.1", "--port", "0"], where);
  const [, origin] = await cli.until((output) => /Listening on (\S+)\n/.exec(output));
  await use(origin, cli.pid);
}

/** Has the CLI serve src/app.ts on both backends. */
export async function assertCliServes(command: string[], where: Where) {
  const { version } = JSON.parse(Deno.readTextFileSync(join(ROOT, "deno.json")));
  assertEquals(await run([...command, "--version"], where), `bulkhead ${version}\n`);
  for (const backend of BACKENDS) {
    await withCli([...command, "src/app.ts", "--backend", backend], where, async (origin, pid) => {
      assertHello(await (await fetch(`${origin}/hello/you`)).json(), pid, backend);
    });
  }
}

/** Right code passes the checker and wrong code fails it, so the types are there and not `any`. */
export async function assertTyped(project, env = {}) {
  const where = { cwd: project.path, env };
  await run(["deno", "check", "src"], where);
  project.write(
    "wrong.ts",
    `import { Pool, router } from "@bulkhead/http";
    import { serveInMemory } from "@bulkhead/http/testing";
    new Pool("http://127.0.0.1", { connections: "many" });
    router().get("/:id", (_request, context) => new Response(context.params.name));
    serveInMemory("app.ts", { workers: { backend: "fibre" } });`,
  );
  const { success, stderr } = await attempt(["deno", "check", "wrong.ts"], where);
  assert(!success);
  for (const line of [3, 4, 5]) assertStringIncludes(stderr, `wrong.ts:${line}:`);
}
