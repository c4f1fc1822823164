import { assertEquals } from "@std/assert";
import { ALONE, answering, eventually, project, serving, text } from "./util.ts";
import { allOr } from "../../support/matrix.ts";

const version = (name: string) => `export default "${name}";`;
const importing = (path: string) => `import version from "${path}"; ${answering("version")}`;
const onLinux = { ignore: Deno.build.os !== "linux" };

async function watching(dir: string, ...args: string[]) {
  const cli = await serving([...args, ...ALONE, "--watch", "--workers=1"], { dir });
  return { ...cli, serves: (name: string) => eventually(async () => await cli.text() === name) };
}

Deno.test("--watch goes on hearing when a folder is removed, made again or swapped", async () => {
  await using files = await project({
    "app.ts": importing("./dist/deep/version.ts"),
    "dist/deep/version.ts": version("v0"),
    "pages/a.html": "",
  });
  const at = (name: string) => `${files.dir}/${name}`;
  await using cli = await watching(files.dir, "app.ts", "--watch=pages");
  for (const round of [1, 2]) {
    await Deno.remove(at("dist"), { recursive: true });
    await files.write("dist/deep/version.ts", version(`built ${round}`));
    await cli.serves(`built ${round}`);
  }
  await files.write("next/deep/version.ts", version("swapped"));
  await Deno.utime(at("next/deep/version.ts"), 1, 1);
  await Deno.rename(at("dist"), at("old"));
  await Deno.rename(at("next"), at("dist"));
  await cli.serves("swapped");
  await files.write("dist/deep/version.ts", version("edited"));
  await cli.serves("edited");

  await Deno.remove(at("pages"), { recursive: true });
  await cli.until(/pages\/a.html changed/);
  await files.write("pages/new/b.html", "");
  await cli.until(/pages\/new\/b.html changed/);
});

Deno.test("--watch sees through links, and finds imports whose names are computed", async () => {
  await using files = await project({
    "one/app.ts": importing("./version.ts"),
    "shared.ts": version("v1"),
    "two/app.ts": `const name = "page";
      const { default: version } = await import("./pages/" + name + ".ts"); ${
      answering("version")
    }`,
    "two/pages/page.ts": version("p1"),
  });
  await Deno.symlink("../shared.ts", `${files.dir}/one/version.ts`);
  await Deno.symlink("one", `${files.dir}/current`);
  await using cli = await watching(files.dir, "current/app.ts");
  await files.write("shared.ts", version("v2"));
  await cli.serves("v2");
  await Deno.symlink("two", `${files.dir}/next`);
  await Deno.rename(`${files.dir}/next`, `${files.dir}/current`);
  await cli.serves("p1");
  await files.write("two/pages/page.ts", version("p2"));
  await cli.serves("p2");
});

for (const rights of allOr([[], ["-E=MARK"]], [[]])) {
  Deno.test(`--watch starts again for deno.json and an env file [${rights}]`, onLinux, async () => {
    const mapping = (to: string) => JSON.stringify({ imports: { version: to } });
    await using files = await project({
      "app.ts": `import version from "version"; ${answering('version + Deno.env.get("MARK")')}`,
      "deno.json": mapping("./a.ts"),
      "a.ts": version("a"),
      "b.ts": version("b"),
      ".env": "MARK=1",
    });
    await using cli = await watching(files.dir, "app.ts", "--env-file", "--pid=pid", ...rights);
    const answer = async (nth: number) => text((await cli.until(/Listening on (\S+)/, nth))[1]!);
    await files.write("deno.json", "{ broken");
    await cli.until(/Cannot restart: Cannot read deno.json/);
    assertEquals(await answer(1), "a1");
    await files.write("deno.json", mapping("./b.ts"));
    assertEquals(await answer(2), "b1");
    await files.write(".env", "MARK=2");
    assertEquals([await answer(3), Number(await files.read("pid"))], ["b2", cli.pid]);
    assertEquals(await cli.stop(), 0);
  });
}

Deno.test("without --watch the log says, once for each load, that the code has changed", async () => {
  await using files = await project({
    "app.ts": importing("./lib/version.ts"),
    "lib/version.ts": version("v1"),
  });
  await using cli = await serving(["app.ts", ...ALONE], files);
  const notice = /warn lib\/version.ts has changed, .* SIGHUP/;
  await files.write("lib/version.ts", version("v2"));
  await cli.until(notice);
  assertEquals([await cli.reload(), await cli.text()], ["Reloaded", "v2"]);
  await files.write("lib/version.ts", version("v3"));
  await cli.until(notice, 2);
  assertEquals([await cli.stop(), cli.said.stderr.trim().split("\n").length], [0, 2]);
});
