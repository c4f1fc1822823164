import { assert, assertEquals, assertStringIncludes } from "@std/assert";
import { freePorts } from "../interop/programs.ts";
import { background, folder, read, run } from "../support/commands.ts";
import { blocks } from "./markdown.ts";
import { USER_CONFIG } from "./package.ts";

Deno.test("the README's server runs, and its other programs call it", async (t) => {
  const [port] = freePorts(1);
  using project = folder({ "deno.json": USER_CONFIG });
  const where = { cwd: project.path };
  const files = blocks(read("README.md"), "ts").map(({ code, line }) => ({
    name: /^\/\/ (\S+\.ts)\b/.exec(code)?.[1] ?? `line_${line}.ts`,
    code: code.replaceAll(/\b8000\b/g, String(port)),
  }));
  for (const { name, code } of files) project.write(name, code);

  const programs = files.filter(({ name }) =>
    !files.some(({ code }) => code.includes(`"./${name}"`))
  );
  const servers = programs.filter(({ code }) => /\bserve\(/.test(code));
  const callers = programs.filter((program) => !servers.includes(program));
  assertEquals(servers.length, 1);
  assert(callers.length > 0);

  await using server = background(["deno", "run", "-A", servers[0].name], where);
  await server.until(() =>
    Deno.connect({ hostname: "127.0.0.1", port }).then((c) => (c.close(), true), () => false)
  );
  for (const { name } of callers) {
    await t.step(name, async () => {
      assertStringIncludes(await run(["deno", "run", "-A", name], where), '{ id: "1" }');
    });
  }
});

Deno.test("the README's least permissions are enough", async () => {
  const [port] = freePorts(1);
  const [line] = /^deno run --allow-net.*/m.exec(read("README.md"))!;
  const command = line.replace("8000", port).replace("app.ts", "examples/demo.ts").split(" ");
  await using cli = background([...command, "--port", String(port)]);
  await cli.until((output) => output.includes("Listening on"));
  assertEquals(await (await fetch(`http://127.0.0.1:${port}/`)).text(), "Hello from a Worker\n");
});
