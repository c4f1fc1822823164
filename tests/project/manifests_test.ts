/** What has to be said twice, once for Deno and once for JSR or npm, says the same. */
import { assert, assertEquals, assertMatch } from "@std/assert";
import { read } from "../support/commands.ts";
import { config, ENTRIES } from "./package.ts";

const npm = JSON.parse(read("package.json"));

Deno.test("the map for JSR has the same names, each for its official package", () => {
  const { imports } = JSON.parse(read("scripts/jsr_imports.json"));
  assertEquals(Object.keys(imports).sort(), Object.keys(config.imports).sort());
  for (const [name, target] of Object.entries<string>(imports)) {
    assertMatch(name, /^@std\//);
    assertEquals(target.replace(/@\^[\d.]+/, ""), `jsr:${name}`);
  }
});

Deno.test("package.json describes the package that deno.json does", () => {
  for (const field of ["name", "version", "license"]) assertEquals(npm[field], config[field]);
  const built = ENTRIES.map(([name, path]) => [name, path.replace(/^\.(.*)\.ts$/, "./dist$1.js")]);
  assertEquals(npm.exports, Object.fromEntries(built));
  const builds = new Set(Object.values<string>(config.imports).map((url) => url.split("/")[0]));
  const dependencies = Object.entries(npm.dependencies).map((pair) => `npm:${pair.join("@")}`);
  assertEquals(dependencies, [...builds]);
});

Deno.test("the lockfile ties nobody to a registry", () => {
  assertEquals(read("deno.lock").match(/\w+:\/\/[^"]*/g), null);
});

Deno.test("CI, the npm build and the release use one version of Deno", () => {
  const versions = [".ci/run", "package.json", ".github/workflows/publish.yml"]
    .map((path) => /deno(?:@|-version: )([\d.]+)/.exec(read(path))?.[1]);
  assert(versions[0]);
  assertEquals(new Set(versions).size, 1);
});
