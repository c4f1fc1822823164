import { assert, assertEquals } from "@std/assert";
import { dirname, join } from "@std/path";
import { folder, projectFiles, read, run } from "../support/commands.ts";
import { anchors, blocks, links, pages } from "./markdown.ts";
import { sources, USER_CONFIG } from "./package.ts";

Deno.test("each TypeScript block of the docs and of JSDoc type-checks by itself", async () => {
  const comments = (await sources()).map((path) => [path, read(path).replace(/^ *\* ?/gm, "")]);
  using project = folder({ "deno.json": USER_CONFIG });
  for (const texts of [await pages(), comments]) {
    const found = texts.flatMap(([path, text]) => blocks(text, "ts").map((b) => ({ path, ...b })));
    assert(found.length > 10);
    for (const { path, code, line } of found) {
      // Padded, so that an error has the line number of the page.
      project.write(`${path}/${line}.ts`, `${"\n".repeat(line - 1)}${code}export {};\n`);
    }
  }
  await run(["deno", "check", "--quiet", "."], { cwd: project.path });
});

Deno.test("each relative link leads to a file, and to a heading if it names one", async () => {
  const files = await projectFiles();
  const texts = new Map(await pages());
  const relative = [...texts].flatMap(([page, text]) =>
    links(text).filter((link) => !/^\w+:/.test(link)).map((link) => ({ page, link }))
  );
  assert(relative.length > 10);
  const broken = relative.filter(({ page, link }) => {
    const [name, fragment] = link.split("#").map(decodeURIComponent);
    const path = name ? join(dirname(page), name).replace(/\/$/, "") : page;
    if (!files.some((file) => file === path || file.startsWith(`${path}/`))) return true;
    return fragment && texts.has(path) && !anchors(texts.get(path)!).includes(fragment);
  });
  assertEquals(broken, []);
});
