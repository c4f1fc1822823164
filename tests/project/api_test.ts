/** A name in api.json is a promise to users. Add one with care, and remove none after a release. */
import { assertEquals } from "@std/assert";
import { read, run } from "../support/commands.ts";
import { config, ENTRIES, urlOf } from "./package.ts";

const pinned = JSON.parse(read("tests/project/api.json"));
const paths = ENTRIES.map(([, path]) => path);

Deno.test("each entry point exports what is pinned", async () => {
  const { nodes } = JSON.parse(await run(["deno", "doc", "--json", ...paths]));
  const exported = Object.fromEntries(ENTRIES.map(([name, path]) => {
    const symbols = (nodes[urlOf(path)].symbols ?? [])
      .filter(({ declarations }) => declarations.some((one) => one.declarationKind === "export"));
    return [name, symbols.map(({ name }) => name).sort()];
  }));
  const parts = ["./client", "./pipeline", "./server"].flatMap((name) => pinned.exports[name]);
  assertEquals(exported, { ".": [...new Set(parts)].sort(), ...pinned.exports });
});

Deno.test("the CLI has the flags that are pinned", async () => {
  const help = await run(["deno", "run", config.exports["./cli"], "--help"]);
  assertEquals(help.match(/(?<=^ {2})--[\w-]+/gm).sort(), pinned.flags);
});

Deno.test("every export is documented, and names only exported types", async () => {
  await run(["deno", "doc", "--lint", ...paths]);
});
