/** `import()` and `import.meta.resolve`, as a module of the user's own would have them. */
export interface Importer {
  import(url: string, options?: ImportCallOptions): Promise<{ default?: unknown }>;
  resolve(specifier: string): string;
}

const SOURCE = "export default { import: (u, o) => import(u, o), resolve: import.meta.resolve }";

/**
 * Under node_modules Deno goes by Node's rules, which refuse `npm:`, `jsr:` and `https:`. So the npm
 * build loads those through a module that is in no folder.
 */
export async function importerOf(url: string): Promise<Importer> {
  if (import.meta.url.includes("/node_modules/") && !url.startsWith("file:")) {
    return (await import(`data:text/javascript,${encodeURIComponent(SOURCE)}`)).default;
  }
  // Without the await a load error has no frame of its own, and Deno prints it in brackets.
  // `resolve` is taken off `import.meta`, because `deno publish` warns of each call there.
  return {
    import: async (url, options) => await import(url, options),
    resolve: import.meta.resolve,
  };
}
