import type { Context } from "../../context.ts";
import { wholeBody } from "../../deno/peek.ts";
import { key } from "../../key.ts";
import { knownLength, readUpTo } from "../../messages/body.ts";
import { copyRequest } from "../../messages/copy.ts";
import { HttpError } from "../../messages/http_error.ts";
import { parseUrl } from "../../messages/url.ts";
import type { Layer } from "../../types.ts";
import { badOption, checkChoice, checkCount, checkKeys } from "../../util/options.ts";
import { BodyLimitError } from "./body_limit.ts";

/** A Standard Schema (standardschema.dev), as Zod, Valibot and ArkType make them. */
export interface Schema<T> {
  /** The standard's members. */
  readonly "~standard": {
    readonly validate: (value: unknown) => SchemaResult<T> | Promise<SchemaResult<T>>;
  };
}

/** What a {@linkcode Schema} says of a value. */
export type SchemaResult<T> = { readonly value: T; readonly issues?: undefined } | {
  readonly issues: readonly {
    readonly message: string;
    readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
  }[];
};

/** Options for {@linkcode validate}. */
export interface ValidateOptions {
  /**
   * The largest body that is read into memory.
   * @default {1048576}
   */
  maxBody?: number;
}

// A body of a million bad elements must not earn a response many times its size.
const MAX_ERRORS = 20;
const MAX_TEXT = 200;

/** A request does not fit a schema. A server answers 400, with `errors` in the problem document. */
export class ValidationError extends HttpError {
  /** The class's name. */
  override name = "ValidationError";
  /** What is wrong with each field. `field` is a dotted path, empty for the whole value. */
  readonly errors: readonly { field: string; message: string }[];

  /** `part` is where the value came from, such as "query". */
  constructor(part: string, errors: readonly { field: string; message: string }[]) {
    const { field = "", message = "it is not valid" } = errors[0] ?? {};
    super(400, `Invalid ${part}${field && ` field ${field}`}: ${message}`, {
      extensions: { errors },
    });
    this.errors = errors;
  }
}

const TYPES = {
  json: /^application\/([^;]+\+)?json\s*(;|$)/i,
  form: /^(application\/x-www-form-urlencoded|multipart\/form-data)\s*(;|$)/i,
};

/**
 * Checks one part of a request against a schema. The layer's `value` gives the schema's output to
 * the part below, where the body can also be read again.
 *
 * @example
 * ```ts
 * import { router, validate } from "@bulkhead/http";
 * import { z } from "zod";
 *
 * const user = validate("json", z.object({ name: z.string() }));
 * const app = router().post("/users", user, (_, context) => Response.json(user.value(context)));
 * ```
 */
export function validate<T>(
  part: "json" | "form" | "query" | "params" | "headers",
  schema: Schema<T>,
  options: ValidateOptions = {},
): Layer & { value(context: Pick<Context, "get">): T } {
  checkChoice("part", part, ["json", "form", "query", "params", "headers"]);
  if (typeof schema?.["~standard"]?.validate !== "function") {
    throw badOption("schema", schema, "a Standard Schema");
  }
  checkKeys("validate", options, ["maxBody"]);
  const maxBody = checkCount("maxBody", options.maxBody ?? 1 << 20, 0);
  const slot = key<{ value: T }>("validated");

  const layer: Layer = async function validate(request, next, context) {
    let input: unknown = context.params;
    if (part === "query") input = toObject(parseUrl(request.url).searchParams);
    if (part === "headers") input = Object.fromEntries(request.headers);
    if (part === "json" || part === "form") {
      const type = request.headers.get("content-type") ?? "";
      if (!TYPES[part].test(type)) {
        const wanted = part === "json" ? "application/json" : "a form";
        throw new HttpError(415, `Cannot read the body: wanted ${wanted} as its Content-Type`);
      }
      const read = (knownLength(request) ?? 0) > maxBody ? null : await readUpTo(request, maxBody);
      if (!read?.complete) throw new BodyLimitError(maxBody, "request", "maxBody");
      input = await parse(part, read.bytes, type);
      if (wholeBody(request) === undefined) request = copyRequest(request, { body: read.bytes });
    }
    const result = await schema["~standard"].validate(input);
    if (result.issues) {
      const errors = result.issues.slice(0, MAX_ERRORS).map(({ path = [], message }) => ({
        field: path.map((p) => String(typeof p === "object" ? p.key : p)).join(".").slice(
          0,
          MAX_TEXT,
        ),
        message: message.slice(0, MAX_TEXT),
      }));
      throw new ValidationError(part, errors);
    }
    context.set(slot, result);
    return next(request);
  };

  function value(context: Pick<Context, "get">): T {
    const result = context.get(slot);
    if (result) return result.value;
    throw new TypeError(`Cannot read the validated ${part}: this flow has not passed the layer`);
  }
  return Object.assign(layer, { value });
}

const decoder = new TextDecoder("utf-8", { fatal: true });

async function parse(part: "json" | "form", bytes: Uint8Array, type: string): Promise<unknown> {
  try {
    if (part === "json") return JSON.parse(decoder.decode(bytes));
    const body = new Response(bytes as BodyInit, { headers: { "content-type": type } });
    return toObject(await body.formData());
  } catch (error) {
    throw new ValidationError(part, [{ field: "", message: (error as Error).message }]);
  }
}

/** A name that is repeated gives an array. */
function toObject(entries: Iterable<[string, unknown]>): Record<string, unknown> {
  const groups = [...Map.groupBy(entries, ([name]) => name)];
  return Object.fromEntries(
    groups.map(([name, all]) => [name, all.length === 1 ? all[0]![1] : all.map((e) => e[1])]),
  );
}
