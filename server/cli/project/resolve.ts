/**
 * What a specifier means to this package's own modules, as the process was started. It is taken off
 * `import.meta` because `deno publish` warns of each call there that it cannot rewrite, and none of
 * these should be.
 */
export const resolveHere: (specifier: string) => string = import.meta.resolve;
