/** Range requests (RFC 9110 §14). */
import { httpDate } from "./fields.ts";

/**
 * The one range that is asked for, with its end exclusive; empty if it cannot be satisfied.
 * RFC 9110 §14.2 lets a server ignore Range, which is done for several ranges and for bad ones.
 */
export function rangeOf(
  request: Headers,
  headers: Headers,
  size: number,
): [number, number] | undefined {
  const [, first, last] = /^bytes=(\d*)-(\d*)$/i.exec(request.get("range") ?? "") ?? [];
  if ((!first && !last) || size === 0) return undefined;
  const condition = request.get("if-range");
  if (condition !== null && !isCurrent(condition, headers)) return undefined;
  if (!first) return [Math.max(0, size - Number(last)), size];
  if (last && Number(last) < Number(first)) return undefined;
  return [Number(first), last ? Math.min(size, Number(last) + 1) : size];
}

/**
 * §13.1.5: an exact match of a strong validator. A date is weak if the response was made within the
 * same second, since the content may then have changed again (§8.8.2.2).
 */
function isCurrent(validator: string, headers: Headers): boolean {
  if (validator === headers.get("etag")) return !validator.startsWith("W/");
  const made = httpDate(headers.get("date")) || Date.now();
  return validator === headers.get("last-modified") && Date.parse(validator) + 1000 <= made;
}
