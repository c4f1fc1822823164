/** What `bearerAuth` and `basicAuth` have in common (RFC 9110 §11). */
import { toBytes } from "../../messages/body.ts";
import { HttpError } from "../../messages/http_error.ts";
import { checkFunction } from "../../util/checks.ts";
import { badOption } from "../../util/options.ts";

/** What follows a scheme's name in Authorization; undefined if there is none, or another scheme. */
export function credentialsOf(request: Request, scheme: string): string | undefined {
  const [, name, rest = ""] =
    /^(\S+)(?: +(.*))?$/s.exec(request.headers.get("authorization") ?? "") ?? [];
  return name?.toLowerCase() === scheme ? rest : undefined;
}

/** A `realm` parameter. */
export function realmOf(realm = "Restricted"): string {
  if (typeof realm === "string" && /^[ -~]*$/.test(realm)) return `realm=${JSON.stringify(realm)}`;
  throw badOption("realm", realm, "printable ASCII");
}

export function refusal(status: number, detail: string, challenge: string): HttpError {
  return new HttpError(status, detail, { headers: { "www-authenticate": challenge } });
}

/** Checks that there is either a `verify` function or a table of secrets, and gives that table. */
export function checkSecrets(
  name: string,
  table: Readonly<Record<string, string>> | undefined,
  verify: unknown,
  pattern: RegExp,
): [name: string, secret: string][] {
  if ((table === undefined) === (verify === undefined)) {
    throw new TypeError(`Invalid options: wanted either ${name} or verify`);
  }
  if (table === undefined) return (checkFunction("verify", verify), []);
  // No error quotes a value: it is a secret.
  const entries = typeof table === "object" && !Array.isArray(table)
    ? Object.entries(table ?? {})
    : [];
  if (entries.length === 0) {
    throw new TypeError(`Invalid option ${name}: wanted an object with a secret under each name`);
  }
  for (const [owner, secret] of entries) {
    if (owner !== "" && typeof secret === "string" && pattern.test(secret)) continue;
    const why = "is missing, or has a character that a client cannot send";
    throw new TypeError(`Invalid option ${name}: the secret of ${JSON.stringify(owner)} ${why}`);
  }
  return entries;
}

/** Finds whose secret a text is. The time that it takes depends on no secret's bytes or length. */
export function secretFinder(
  entries: readonly [name: string, secret: string][],
): (given: string) => string | undefined {
  const secrets = entries.map(([name, secret]) => ({ name, bytes: toBytes(secret) }));
  return (given) => {
    const bytes = toBytes(given);
    return secrets.filter((secret) => isSame(bytes, secret.bytes))[0]?.name;
  };
}

// Not @std's timingSafeEqual, which returns at once if the lengths differ.
function isSame(given: Uint8Array, secret: Uint8Array): boolean {
  let difference = given.length ^ secret.length;
  for (let i = 0; i < given.length; i++) difference |= given[i]! ^ secret[i % secret.length]!;
  return difference === 0;
}
