let given: readonly string[] | undefined;

/** What an app reads as `Deno.args`: this program's own, unless the CLI has set them. */
export function appArguments(): string[] {
  return [...given ?? Deno.args];
}

export function setAppArguments(args: readonly string[]): void {
  given = args;
}
