/** Imports the app's module, after a look at its text for what must be known before it runs. */
import { fileURLToPath } from "node:url";
import { LOADER } from "../../wire/boot.ts";
import { importerOf } from "./importer.ts";
import { attempt } from "./package_command.ts";

const DEFAULT_EXPORT =
  /\bexport\s*(default|\*\s*as\s+default|\{[^}]*\bdefault)\b|\bexports\s*[.=[]/;

/** Each guess errs towards true, which is also what a module that cannot be read gets. */
export class EntryModule {
  readonly #url: string;
  readonly #text: string | undefined;
  readonly #isNamed: boolean;

  /** `isNamed` if it is the very module that the pool was given. */
  constructor(url: string, isNamed: boolean) {
    this.#isNamed = isNamed;
    this.#url = url;
    this.#text = readText(url);
  }

  /** Whether it may have a default export. */
  get mayExport(): boolean {
    return this.#text === undefined || DEFAULT_EXPORT.test(this.#text);
  }

  /** Whether it may still start a server once it has been evaluated. */
  get mayListen(): boolean {
    const text = this.#text;
    if (text === undefined || /serve|listen/i.test(text)) return true;
    return /\b(import|require)\b/.test(text) && !/\bexport\b/.test(text);
  }

  /** Whether it asks if it is the main module, as one does that listens only then. */
  get asksIfMain(): boolean {
    return /\b(import\.meta|require)\.main\b/.test(this.#text ?? "");
  }

  /** Node looks at a `.js` file, or one such as `bin/www`. Deno goes by its package.json alone. */
  get #isCommonJsScript(): boolean {
    const text = this.#text;
    if (text === undefined || !/^file:.*(\.js|\/[^./]+)$/.test(this.#url)) return false;
    return /\brequire[(.]|\b(module\.exports|__dirname)\b/.test(text) && compilesAsCommonJs(text);
  }

  get #isCommonJs(): boolean {
    if (this.#text === undefined || !this.#url.startsWith("file:")) return false;
    return this.#url.endsWith(".cjs") ||
      (/\brequire\.main\b/.test(this.#text) && !/^(import|export)\b/m.test(this.#text));
  }

  async import(): Promise<{ default?: unknown }> {
    if (this.#isCommonJsScript) return { default: requireAsMain(this.#url) };
    if (this.#isCommonJs) requireAsMain(this.#url);
    // A module that exports its app may use the guard to start Bulkhead on itself.
    else if (this.asksIfMain && !this.mayExport) makeMain(this.#url);
    const load = this.#isNamed ? Reflect.get(globalThis, Symbol.for(LOADER)) : undefined;
    // Without the await a load error has no frame of its own, and Deno prints it in brackets.
    return await (load?.() ?? (await importerOf(this.#url)).import(this.#url));
  }
}

function readText(url: string): string | undefined {
  if (url.startsWith("data:")) return url.includes(";base64,") ? undefined : unescape(url);
  return attempt(url, Deno.readTextFileSync);
}

/** It does not, with `import`, `export`, `import.meta`, a top-level `await` or its own `require`. */
function compilesAsCommonJs(text: string): boolean {
  try {
    new Function(
      "exports",
      "require",
      "module",
      "__filename",
      "__dirname",
      text.replace(/^#!/, "//"),
    );
    return true;
  } catch {
    return false;
  }
}

/** What `deno run` does, to set `require.main`. An import then finds the module loaded. */
function requireAsMain(url: string): unknown {
  const modules = process.getBuiltinModule("node:module");
  return Reflect.get(modules, "_load").call(modules, fileURLToPath(url), null, true);
}

/** Only a module itself can reach its `import.meta`, so the assignment goes into its first line. */
function makeMain(url: string): void {
  const hooks = process.getBuiltinModule("node:module").registerHooks({
    load(loading, context, next) {
      const loaded = next(loading, context);
      if (loading !== url) return loaded;
      hooks.deregister();
      const { source } = loaded;
      if (typeof source !== "string") return loaded;
      return { ...loaded, source: `import.meta.main = true;${source.replace(/^#!/, "//")}` };
    },
  });
}
