/** Where a server reports faults. `console` is one. Each call has one argument. */
export interface Logger {
  /** A request failed, or a Worker was lost. */
  error(message: string): void;
  /** Something was left out or cut short. */
  warn(message: string): void;
}

/** An error with its stack and causes. Its text cannot pass for another entry or a terminal code. */
export function describe(error: unknown): string {
  try {
    return printable(typeof error === "string" ? error : Deno.inspect(error));
  } catch {
    return "(a value that cannot be printed)";
  }
}

/** A request as the log names it: without the query, which may hold secrets. */
export function label({ method, url }: { method: string; url: string }): string {
  return printable(`${method} ${rawPath(url).slice(0, 200)}`);
}

export function rawPath(url: string): string {
  return /^[^:]*:\/\/[^/?#]*([^?#]*)/.exec(url)?.[1] || "/";
}

function printable(text: string): string {
  return text.replace(
    /[^\P{Cc}\n\t]/gu,
    (c) => `\\x${c.charCodeAt(0).toString(16).padStart(2, "0")}`,
  )
    .replace(/\n(?! )/g, "\n  ");
}
