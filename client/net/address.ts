/** IP addresses as text. An IPv6 address has no brackets, except in an authority. */

/** An IP address in binary digits; undefined for anything else. */
export function bitsOf(host: string): string | undefined {
  const binary = (parts: string[], radix: number, width: number) =>
    parts.map((part) => parseInt(part, radix).toString(2).padStart(width, "0")).join("");
  if (/^\d+(\.\d+){3}$/.test(host)) {
    const bits = binary(host.split("."), 10, 8);
    return bits.length === 32 ? bits : undefined;
  }
  if (!/^[\da-f:.]+$/i.test(host)) return undefined;
  const canonical = URL.parse(`http://[${host}]`)?.hostname.slice(1, -1);
  if (canonical === undefined) return undefined;
  const [left = "", right = ""] = canonical.split("::")
    .map((half) => binary(half.split(":").filter(Boolean), 16, 16));
  return left.padEnd(128 - right.length, "0") + right;
}

export function isIPv6(host: string): boolean {
  return host.includes(":");
}

export function authorityOf(host: string, port: number): string {
  return isIPv6(host) ? `[${host}]:${port}` : `${host}:${port}`;
}
