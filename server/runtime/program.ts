/** How this program was started, as an app is told of it. */
export interface Program {
  /** What the app reads as `Deno.args`. */
  args: string[];
  /** The current folder, before any app could change it. */
  folder: string;
  /** Whether SIGHUP is the server's, as it is the CLI's. */
  reloadsOnHangUp: boolean;
}

let given: Program | undefined;

/** This program's own facts, unless the CLI has set them. */
export function program(): Program {
  return given ?? { args: [...Deno.args], folder: Deno.cwd(), reloadsOnHangUp: false };
}

export function setProgram(facts: Program): void {
  given = facts;
}
