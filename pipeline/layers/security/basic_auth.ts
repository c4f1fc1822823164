import type { Context } from "../../context.ts";
import type { Layer } from "../../types.ts";
import { badOption, checkKeys } from "../../util/options.ts";
import { checkSecrets, credentialsOf, realmOf, refusal, secretFinder } from "./authentication.ts";
import { setIdentity } from "./identity.ts";

/** Options for {@linkcode basicAuth}. Give either `users` or `verify`. */
export interface BasicAuthOptions {
  /** Fixed passwords, each under its user's name, which is the identity. */
  users?: Readonly<Record<string, string>>;
  /**
   * Gives a user's identity, a JSON value, or a promise of it. `true` stands for the user's name,
   * and a falsy result refuses the user.
   */
  verify?: (user: string, password: string, request: Request, context: Context) => unknown;
  /**
   * The realm in WWW-Authenticate.
   * @default {"Restricted"}
   */
  realm?: string;
}

// RFC 7617 §2: no control characters, and no colon in the name.
const PASSWORD = /^\P{Cc}+$/u;
const USER_PASS = /^([^:\p{Cc}]*):(\P{Cc}*)$/u;

/**
 * Admits only requests with a valid `Authorization: Basic` name and password (RFC 7617).
 * `identityOf` tells the part below who it was. Fixed users are compared in constant time.
 *
 * @example
 * ```ts
 * import { basicAuth, router, workers } from "@bulkhead/http";
 *
 * const staff = basicAuth({ users: { ann: Deno.env.get("ANN_PASSWORD")! } });
 * const site = router().mount("/reports", staff, workers("./reports.ts"));
 * ```
 */
export function basicAuth(options: BasicAuthOptions): Layer {
  checkKeys("basicAuth", options ??= {}, ["users", "verify", "realm"]);
  const users = checkSecrets("users", options.users, options.verify, PASSWORD);
  const unusable = users.find(([user]) => /[:\p{Cc}]/u.test(user))?.[0];
  if (unusable) throw badOption("users", unusable, "a name with no colon or control character");
  // Name and password are compared as one, so that the time does not tell which names exist.
  const find = secretFinder(
    users.map(([user, password]) => [user, `${user}:${password}`.normalize()]),
  );
  const verify = options.verify ??
    ((user: string, password: string) => find(`${user}:${password}`.normalize()));
  const challenge = `Basic ${realmOf(options.realm)}, charset="UTF-8"`;

  return async function basicAuth(request, next, context) {
    const [, user, password] = USER_PASS.exec(decode(credentialsOf(request, "basic") ?? "")) ?? [];
    const identity = user !== undefined && await verify(user, password!, request, context);
    if (!identity) throw refusal(401, "A valid name and password are needed", challenge);
    setIdentity(context, identity === true ? user : identity);
    return next();
  };
}

/** "" for what is not UTF-8 in Base64. */
function decode(credentials: string): string {
  try {
    return new TextDecoder("utf-8", { fatal: true }).decode(Uint8Array.fromBase64(credentials));
  } catch {
    return "";
  }
}
