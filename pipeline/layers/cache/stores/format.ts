/**
 * An item as a store holds it. Version 2 is:
 *
 * | Bytes | What                                        |
 * | ----- | ------------------------------------------- |
 * | 1     | the version                                 |
 * | 32    | the SHA-256 of all that follows             |
 * | 4     | the length of the JSON, big-endian          |
 * |       | JSON: `{ version, name, item }`, less the body |
 * |       | the body                                    |
 *
 * `name` is the key in the store, so that a value under the wrong key counts as damaged too.
 * Version 1 differs only in that its JSON has no `version`. It is read, and marked as legacy.
 */
import type { Bytes } from "../../../deno/response.ts";
import { toBytes } from "../../../messages/body.ts";
import type { Item, StoredHead, VariantIndex } from "../entry.ts";

const VERSION = 2;
const DIGEST_AT = 1;
const LENGTH_AT = 33;
const JSON_AT = 37;

async function sha256(bytes: Uint8Array): Promise<Bytes> {
  return new Uint8Array(await crypto.subtle.digest("SHA-256", bytes as Bytes));
}

/** A key's name in a store. It is short, and gives away no token in a URL or in a varied field. */
export async function nameOf(key: string): Promise<string> {
  return (await sha256(toBytes(key))).toHex();
}

export async function encodeItem(name: string, item: Item): Promise<Bytes> {
  const { body = new Uint8Array(), ...rest } = item as Item & { body?: Bytes };
  const json = toBytes(JSON.stringify({ version: VERSION, name, item: rest }));
  const bytes = new Uint8Array(JSON_AT + json.length + body.length);
  bytes[0] = VERSION;
  new DataView(bytes.buffer).setUint32(LENGTH_AT, json.length);
  bytes.set(json, JSON_AT);
  bytes.set(body, JSON_AT + json.length);
  bytes.set(await sha256(bytes.subarray(LENGTH_AT)), DIGEST_AT);
  return bytes;
}

/** Undefined if the bytes are of an unknown version, or damaged. */
export async function decodeItem(name: string, stored: Uint8Array): Promise<Item | undefined> {
  const isLegacy = stored[0] === 1;
  if ((stored[0] !== VERSION && !isLegacy) || stored.length < JSON_AT) return undefined;
  // A plain view: the `slice` of a Buffer, which a user's store may return, makes no copy.
  const bytes = new Uint8Array(stored.buffer as ArrayBuffer, stored.byteOffset, stored.length);
  const digest = await sha256(bytes.subarray(LENGTH_AT));
  if (digest.some((byte, at) => byte !== bytes[DIGEST_AT + at])) return undefined;
  const bodyAt = JSON_AT + new DataView(bytes.buffer, bytes.byteOffset).getUint32(LENGTH_AT);
  const json: { version?: number; name: string; item: StoredHead | VariantIndex } = JSON.parse(
    new TextDecoder().decode(bytes.subarray(JSON_AT, bodyAt)),
  );
  if (json.name !== name || (json.version ?? 1) !== stored[0]) return undefined;
  return "id" in json.item ? json.item : { ...json.item, body: bytes.subarray(bodyAt), isLegacy };
}
