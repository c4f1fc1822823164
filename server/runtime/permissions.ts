/** What this process may do, and what it may hand on to its Workers. */

export const PERMISSIONS = ["read", "write", "net", "env", "sys", "run", "ffi", "import"] as const;

export function granted(descriptor: Deno.PermissionDescriptor): boolean {
  return Deno.permissions.querySync(descriptor).state === "granted";
}

export function hasAllPermissions(): boolean {
  return PERMISSIONS.every((name) => granted({ name }));
}

/**
 * The permissions of a subprocess's Worker. There "inherit" would mean everything, so it becomes
 * what this process has been granted in full.
 */
export function narrowed(
  wanted: Deno.PermissionOptions = "inherit",
): Deno.PermissionOptions | undefined {
  if (wanted === "none") return wanted;
  if (wanted === "inherit" && hasAllPermissions()) return undefined;
  const given = wanted as Record<string, unknown>;
  return Object.fromEntries(PERMISSIONS.map((name) => {
    const value = wanted === "inherit" ? wanted : given[name] ?? false;
    return [name, value === "inherit" ? granted({ name }) : value];
  }));
}
