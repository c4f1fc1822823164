import { toFileUrl } from "@std/path";
import { projectFiles, read, ROOT } from "../support/commands.ts";

export const config = JSON.parse(read("deno.json"));
export const ENTRIES = Object.entries<string>(config.exports);

export const urlOf = (path: string) => new URL(path, toFileUrl(ROOT)).href;

/** The paths of the modules that are published, the demo aside. */
export async function sources(): Promise<string[]> {
  return (await projectFiles()).filter((path) =>
    /^(mod|(client|pipeline|server)\/.*)\.ts$/.test(path)
  );
}

/** The deno.json of a project outside the checkout that uses this package and its peers. */
export const USER_CONFIG = JSON.stringify({
  imports: {
    ...config.imports,
    ...config.scopes["./"],
    ...Object.fromEntries(
      ENTRIES.map(([name, path]) => [config.name + name.slice(1), urlOf(path)]),
    ),
  },
});
