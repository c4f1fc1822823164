import { assertEquals, assertMatch } from "@std/assert";
import { join } from "@std/path";
import { LOCAL, project, serving } from "./util.ts";
import { BACKENDS } from "../../support/matrix.ts";

const ignore = Deno.build.os === "windows";

/** Three releases, of which the last is broken, and the link `current` to the first. */
async function releases() {
  const app = (name) =>
    `export default () => new Response("${name} " + Deno.readTextFileSync("name"));`;
  const files = await project({
    ...Object.fromEntries(["1", "2", "3"].flatMap((name) => [
      [`${name}/app.ts`, name === "3" ? "throw 1;" : app(name)],
      [`${name}/name`, name],
      [`${name}/deno.json`, "{}"],
    ])),
  });
  const current = join(files.dir, "current");
  async function link(name: string) {
    await Deno.symlink(name, `${current}.next`);
    await Deno.rename(`${current}.next`, current);
  }
  await link("1");
  const prune = (name: string) => Deno.remove(join(files.dir, name), { recursive: true });
  return { ...files, current, link, prune };
}

for (const backend of BACKENDS) {
  // Each request needs a new Worker.
  const flags = [...LOCAL, "--backend", backend, "--isolation=fresh", "--workers=1"];

  Deno.test(`after cd current, a reload follows the link (${backend})`, { ignore }, async () => {
    await using site = await releases();
    const where = { dir: site.current, env: { PWD: site.current } };
    await using cli = await serving(["app.ts", ...flags], where);
    await site.link("3");
    assertMatch(await cli.reload(), /^Cannot reload/);
    assertEquals(await cli.text(), "1 1");
    await site.link("2");
    assertEquals(await cli.reload(), "Reloaded");
    await site.prune("1");
    assertEquals([await cli.text(), await cli.text()], ["2 2", "2 2"]);
  });

  Deno.test(`Workers start when the first folder has gone (${backend})`, { ignore }, async () => {
    await using site = await releases();
    await using cli = await serving([join(site.dir, "2/app.ts"), ...flags], { dir: site.current });
    await site.prune("1");
    // The Worker that was there before cannot read its file.
    await cli.text();
    assertEquals([await cli.text(), await cli.reload(), await cli.text()], [
      "2 2",
      "Reloaded",
      "2 2",
    ]);
  });
}
