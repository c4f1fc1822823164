import type { Context } from "../../context.ts";
import type { Flow } from "../../flow.ts";
import { type Key, sharedKey } from "../../key.ts";
import { show } from "../../util/options.ts";
import { isError } from "../../util/realm.ts";

/** It goes to the Worker with each request's head. The claims of a large token fit. */
const MAX_IDENTITY = 16 * 1024;
/** A local key, because the flow of a `proxy` or a call below can read those, and has its own identity. */
const ADMISSIONS: Key<{ count: number }> = /* @__PURE__ */ sharedKey("admissions");

/**
 * Who `bearerAuth` or `basicAuth` has admitted, on this thread or on the listener's; undefined if
 * neither has run. No client can set it, and it is not sent to other services.
 *
 * @example
 * ```ts
 * import { type Context, identityOf } from "@bulkhead/http";
 *
 * export default (_request: Request, context: Context) =>
 *   new Response(`Hello, ${identityOf<string>(context)}`);
 * ```
 */
export function identityOf<Identity = unknown>(context: Context): Identity | undefined {
  if (typeof context?.get !== "function") {
    throw new TypeError(`Cannot read an identity: got ${show(context)}, wanted a context`);
  }
  // Not `carried`, which would parse the request's headers in a flow that has no identity.
  const json = (context as Flow).handover?.identity;
  return json === undefined ? undefined : JSON.parse(json);
}

/** Keeps it as JSON, so that it reads the same on every thread. */
export function setIdentity(context: Context, identity: unknown): void {
  // A `verify` that returns one of these means to refuse.
  const isRefusal = isError(identity) || identity instanceof Response;
  const json = isRefusal ? undefined : JSON.stringify(identity) as string | undefined;
  if (json === undefined) {
    throw new TypeError(`Cannot keep an identity: got ${show(identity)}, wanted a JSON value`);
  }
  if (json.length > MAX_IDENTITY) {
    throw new RangeError(`Cannot keep an identity: its JSON exceeds ${MAX_IDENTITY} characters`);
  }
  (context as Flow).carried.identity = json;
  const admissions = context.get(ADMISSIONS);
  if (admissions) admissions.count++;
}

/** Tells whether a layer has admitted the request since this call, under whatever identity. */
export function watchAdmissions(context: Context): () => boolean {
  const admissions = context.get(ADMISSIONS) ?? { count: 0 };
  context.set(ADMISSIONS, admissions);
  const before = admissions.count;
  return () => admissions.count !== before;
}
