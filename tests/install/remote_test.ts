import { assertEquals } from "@std/assert";
import { answering, LOCAL, project, refuses, ROOT, serving, status } from "../server/cli/util.ts";

Deno.test("from a remote URL it serves an app, and says so if the demo is not there", async () => {
  await using files = await project({ "app.ts": answering('"remote"') });
  let hasDemo = true;
  await using host = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    async ({ url }) => {
      const path = new URL(url).pathname.replace(/^\/\w+/, "");
      if (!hasDemo && path.startsWith("/examples")) return new Response(null, { status: 404 });
      const type = path.endsWith(".json") ? "application/json" : "application/typescript";
      return new Response(await Deno.readFile(ROOT + path), { headers: { "content-type": type } });
    },
  );
  const origin = `http://127.0.0.1:${host.addr.port}`;
  const from = (copy: string) => ({
    dir: files.dir,
    deno: ["run", "-Aq", `--reload=${origin}`, "--no-lock", "-c", `${ROOT}/deno.json`]
      .concat(`${origin}/${copy}/server/cli/main.ts`),
  });
  await using app = await serving(["app.ts", ...LOCAL, "--admin", "0"], from("a"));
  assertEquals([await app.text(), await status(app.admin)], ["remote", 200]);
  await using demo = await serving(LOCAL, from("a"));
  assertEquals(await demo.text(), "Hello from a Worker\n");
  hasDemo = false;
  await refuses(LOCAL, from("b"), /has no demo: name a module/);
});
