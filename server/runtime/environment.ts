import { granted } from "./granted.ts";

/** Without the permission a variable counts as unset, so that the CLI does not need it. */
export function variable(name: string): string | undefined {
  return granted({ name: "env", variable: name }) && Deno.env.get(name)?.trim() || undefined;
}
