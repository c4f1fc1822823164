/** Picks one of a fixed row of Workers by a request's key. No key is remembered. */
import { badOption } from "../../../pipeline/util/options.ts";

export type KeyOf = (request: Request) => string | number | null | undefined;

/** The place in a row of `size` that a request must go to, or undefined if any will do. */
export function placeOf(request: Request, keyOf: KeyOf, size: number): number | undefined {
  const key = keyOf(request) ?? "";
  if (typeof key !== "string" && typeof key !== "number") {
    throw badOption("affinity", key, "it to return a string, a number or nothing");
  }
  return key === "" ? undefined : hash(String(key)) % size;
}

/** FNV-1a, and then a mix, without which the low bits would depend only on those of each character. */
export function hash(key: string): number {
  let value = 0x811c9dc5;
  for (let at = 0; at < key.length; at++) value = Math.imul(value ^ key.charCodeAt(at), 0x01000193);
  value = Math.imul(value ^ value >>> 16, 0x85ebca6b);
  return (value ^ value >>> 13) >>> 1;
}
