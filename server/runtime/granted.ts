/** What this thread may do. Every Worker asks, so this imports nothing. */

export const PERMISSIONS = ["read", "write", "net", "env", "sys", "run", "ffi", "import"] as const;

export function granted(descriptor: Deno.PermissionDescriptor): boolean {
  return Deno.permissions.querySync(descriptor).state === "granted";
}

export function hasAllPermissions(): boolean {
  return PERMISSIONS.every((name) => {
    const { state, partial } = Deno.permissions.querySync({ name });
    return state === "granted" && !partial;
  });
}
