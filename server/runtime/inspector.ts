import { granted } from "./granted.ts";

/** Whether this thread may use `node:inspector`. Deno's types lack that kind of permission. */
export function mayInspect(): boolean {
  return granted({ name: "sys", kind: "inspector" as Deno.SysPermissionDescriptor["kind"] });
}
