/** IP addresses as text. An IPv6 address has no brackets, except in an authority. */

export function isIPv6(host: string): boolean {
  return host.includes(":");
}

export function authorityOf(host: string, port: number): string {
  return isIPv6(host) ? `[${host}]:${port}` : `${host}:${port}`;
}
