import type { Context } from "../../context.ts";
import type { Layer } from "../../types.ts";
import { checkKeys } from "../../util/options.ts";
import { checkSecrets, credentialsOf, realmOf, refusal, secretFinder } from "./authentication.ts";
import { setIdentity } from "./identity.ts";

/** Options for {@linkcode bearerAuth}. Give either `tokens` or `verify`. */
export interface BearerAuthOptions {
  /** Fixed tokens, each under its holder's name, which is the identity. */
  tokens?: Readonly<Record<string, string>>;
  /** Gives a token's identity, a JSON value, or a promise of it. A falsy result refuses the token. */
  verify?: (token: string, request: Request, context: Context) => unknown;
  /**
   * The realm in WWW-Authenticate.
   * @default {"Restricted"}
   */
  realm?: string;
}

// Wider than RFC 6750 §2.1, since many issuers put ":" or "|" in their tokens.
const TOKEN = /^[!-~]+$/;

/**
 * Admits only requests with a valid `Authorization: Bearer` token (RFC 6750). `identityOf` tells
 * the part below who it was. Fixed tokens are compared in constant time.
 *
 * @example
 * ```ts
 * import { bearerAuth, pipeline, workers } from "@bulkhead/http";
 *
 * const api = pipeline()
 *   .use(bearerAuth({ tokens: { billing: Deno.env.get("BILLING_TOKEN")! } }))
 *   .to(workers("./api.ts"));
 * ```
 */
export function bearerAuth(options: BearerAuthOptions): Layer {
  checkKeys("bearerAuth", options ??= {}, ["tokens", "verify", "realm"]);
  const tokens = checkSecrets("tokens", options.tokens, options.verify, TOKEN);
  const verify = options.verify ?? secretFinder(tokens);
  const challenge = `Bearer ${realmOf(options.realm)}`;

  return async function bearerAuth(request, next, context) {
    const token = credentialsOf(request, "bearer");
    // §3.1: a request that tried no token is told of no error.
    if (token === undefined) throw refusal(401, "A bearer token is needed", challenge);
    if (!TOKEN.test(token)) {
      throw refusal(400, "The bearer token is malformed", `${challenge}, error="invalid_request"`);
    }
    const identity = await verify(token, request, context);
    if (!identity) {
      throw refusal(401, "The bearer token is not valid", `${challenge}, error="invalid_token"`);
    }
    setIdentity(context, identity);
    return next();
  };
}
