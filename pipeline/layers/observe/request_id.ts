import type { Flow } from "../../flow.ts";
import { decorate } from "../../messages/fields.ts";
import { REQUEST_ID } from "../../telemetry/carried.ts";
import { withCarried } from "../../telemetry/propagation.ts";
import type { Layer } from "../../types.ts";
import { checkFunction } from "../../util/checks.ts";
import { badOption, checkChoice, checkKeys } from "../../util/options.ts";

/** Options for {@linkcode requestId}. */
export interface RequestIdOptions {
  /**
   * Makes an id of at most 128 letters, digits and `_.:=+/@-`.
   * @default {crypto.randomUUID}
   */
  generate?: () => string;
  /**
   * Whether to keep a well-formed id that the caller sent.
   * @default {true}
   */
  trust?: boolean;
}

/**
 * Gives each flow a `context.requestId`. A server's response has it in X-Request-Id, and so has
 * every call that is made with the context.
 *
 * @example
 * ```ts
 * import { pipeline, requestId } from "@bulkhead/http";
 *
 * export default pipeline().use(requestId()).to((_, context) => new Response(context.requestId));
 * ```
 */
export function requestId(options: RequestIdOptions = {}): Layer {
  checkKeys("requestId", options, ["generate", "trust"]);
  const generate = checkFunction("generate", options.generate ?? (() => crypto.randomUUID()));
  const trust = checkChoice("trust", options.trust ?? true, [true, false]);

  return function requestId(request, next, context) {
    const { carried, served } = context as Flow;
    const id = (trust && carried.requestId) || generate();
    if (options.generate && !REQUEST_ID.test(id)) {
      throw badOption("generate", id, "it to return 1 to 128 letters, digits and _.:=+/@-");
    }
    carried.requestId = id;
    if (!served) return next(withCarried(request, { requestId: id, baggage: [] }));
    return decorate(next(), context, (headers) => headers.set("x-request-id", id));
  };
}
