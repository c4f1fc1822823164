const MAPPED = 0xffffn << 32n;
const IPV4 = /^(?:(?:25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)(?:\.(?!$)|$)){4}$/;

/** An IP address as 128 bits. IPv4 takes its mapped form, as a dual-stack listener reports it. */
export function parseIp(text: string): bigint | undefined {
  if (IPV4.test(text)) {
    return MAPPED | BigInt(text.split(".").reduce((sum, part) => sum * 256 + Number(part), 0));
  }
  const address = /^([\da-f:.]{2,45})(?:%[\w.-]+)?$/i.exec(text)?.[1];
  const host = address && URL.parse(`http://[${address}]`)?.hostname;
  if (!host) return undefined;
  const [left = [], right = []] = host.slice(1, -1).split("::").map((s) => s ? s.split(":") : []);
  const groups = [...left, ...Array(8 - left.length - right.length).fill("0"), ...right];
  return BigInt(`0x${groups.map((group) => group.padStart(4, "0")).join("")}`);
}

/** Tells whether an address is in a range such as 10.0.0.0/8; undefined if the text is no range. */
export function parseRange(text: string): ((ip: bigint) => boolean) | undefined {
  const [, address = "", bits] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const base = parseIp(address);
  const free = bits === undefined ? 0 : (address.includes(":") ? 128 : 32) - Number(bits);
  return base === undefined || free < 0 ? undefined : (ip) => (ip ^ base) >> BigInt(free) === 0n;
}

/** The last `count` bytes of an address, in network order: 4 for IPv4, and 16 for IPv6. */
export function bytesOfIp(ip: bigint, count: 4 | 16): number[] {
  return Array.from(
    { length: count },
    (_, at) => Number(ip >> BigInt(8 * (count - 1 - at)) & 255n),
  );
}

/** What one client holds: an IPv4 address, or an IPv6 /64, within which it picks freely. */
export function networkOf(address: Deno.Addr): string {
  if (!("hostname" in address)) return address.transport;
  const ip = address.hostname.includes(":") ? parseIp(address.hostname) : undefined;
  if (ip === undefined) return address.hostname;
  if (ip >> 32n !== 0xffffn) return `${(ip >> 64n).toString(16)}/64`;
  return bytesOfIp(ip, 4).join(".");
}
