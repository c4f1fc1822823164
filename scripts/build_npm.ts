/**
 * Writes dist/, the package that npm installs: each module as JavaScript beside its declarations,
 * because Deno runs no TypeScript under node_modules.
 *
 * `deno bundle --declaration` and `deno pack` are no substitutes: the first leaves imports of
 * missing files in its declarations, and the second leaves the @std names unresolved.
 */
import { dirname, fromFileUrl, join, relative, toFileUrl } from "@std/path";
import config from "../deno.json" with { type: "json" };

const SPECIFIER = /(\bfrom |\bimport ?\(?)"([^"\n]+)"/g;
const imports: Record<string, string> = config.imports;

function* filesIn(folder: string): Generator<string> {
  for (const { name, isDirectory } of Deno.readDirSync(folder)) {
    if (isDirectory) yield* filesIn(join(folder, name));
    else yield join(folder, name);
  }
}

Deno.chdir(fromFileUrl(new URL("..", import.meta.url)));
const sources = ["mod.ts", ...filesIn("client"), ...filesIn("pipeline"), ...filesIn("server")]
  .filter((path) => path.endsWith(".ts"));

await Deno.remove("dist", { recursive: true }).catch((error) => {
  if (!(error instanceof Deno.errors.NotFound)) throw error;
});
const { success } = await new Deno.Command(Deno.execPath(), {
  args: ["transpile", "--quiet", "--declaration", "--outdir", "dist", ...sources],
  env: { DENO_UNSTABLE_NPM_LAZY_CACHING: "1" },
}).spawn().status;
if (!success) Deno.exit(1);

const built = new Set(sources.map((path) => join("dist", path)));

/** What `file` must import in place of `specifier`. Those in JSDoc examples stay as they are. */
function forNpm(specifier: string, file: string): string {
  // A type that is inferred is named by its file's URL in this checkout.
  if (specifier.startsWith(toFileUrl(Deno.cwd()).href)) {
    const path = join("dist", relative(".", fromFileUrl(specifier)));
    return `./${relative(dirname(file), path)}`.replace(/(\.ts)?$/, ".js");
  }
  if (built.has(join(dirname(file), specifier))) return specifier.replace(/\.ts$/, ".js");
  return imports[specifier]?.replace(/^npm:([^@]+)@[^/]+/, "$1") ?? specifier;
}

for (const file of filesIn("dist")) {
  const text = Deno.readTextFileSync(file)
    // It holds the path of this checkout.
    .replace(/^\/\/\/ <amd-module .*\n/m, "")
    .replace(SPECIFIER, (_, before, specifier) => `${before}"${forNpm(specifier, file)}"`);
  Deno.writeTextFileSync(file, text);
}
// For the CLI's --version, and for the import map by which an app finds the package.
const exports = Object.entries(config.exports)
  .map(([subpath, file]) => [subpath, file.replace(/\.ts$/, ".js")]);
const dependencies = Object.keys(imports).map((
  name,
) => [forNpm(name, "dist/mod.js"), imports[name]]);
const manifest = {
  version: config.version,
  exports: Object.fromEntries(exports),
  imports: Object.fromEntries(dependencies),
};
Deno.writeTextFileSync("dist/deno.json", `${JSON.stringify(manifest)}\n`);
Deno.writeTextFileSync(
  "dist/bin.js",
  '#!/usr/bin/env -S deno run -A\nimport "./server/cli/main.js";\n',
  { mode: 0o755 },
);
