/** Values and errors as bytes, for bindings: a structured clone that also keeps an error's fields. */
import { HttpError, isHttpError } from "../../../pipeline/messages/http_error.ts";
import { isError } from "../../../pipeline/util/realm.ts";

const v8 = () => process.getBuiltinModule("node:v8");

export function packValue(value: unknown): Uint8Array {
  const serializer = new (v8().Serializer)();
  serializer.writeHeader();
  serializer.writeValue(value);
  return serializer.releaseBuffer();
}

export function unpackValue<T = unknown>(bytes: Uint8Array): T {
  const deserializer = new (v8().Deserializer)(bytes);
  deserializer.readHeader();
  return deserializer.readValue();
}

interface Flat {
  /** What was thrown, if it was no Error. */
  value?: unknown;
  fields?: Record<string, unknown>;
  cause?: Flat;
  isDom?: boolean;
  problem?: { headers: [string, string][]; body: Record<string, unknown> };
}

const BUILT_IN = [TypeError, RangeError, SyntaxError, ReferenceError, URIError, EvalError];
const MAX_CAUSES = 8;

export async function packError(error: unknown): Promise<Uint8Array> {
  return packValue(await flatten(error, MAX_CAUSES));
}

export function unpackError(bytes: Uint8Array): unknown {
  return rebuild(unpackValue<Flat>(bytes));
}

async function flatten(error: unknown, depth: number): Promise<Flat> {
  if (!isError(error)) return { value: crosses(error) ? error : Deno.inspect(error) };
  const { name, message, stack } = error;
  const own = Object.entries(error).filter(([key, value]) => key !== "cause" && crosses(value));
  const flat: Flat = { fields: { ...Object.fromEntries(own), name, message, stack } };
  if (error instanceof DOMException) flat.isDom = true;
  if (error.cause !== undefined && depth > 0) flat.cause = await flatten(error.cause, depth - 1);
  if (isHttpError(error)) {
    const response = error.toResponse();
    flat.problem = { headers: [...response.headers], body: await response.json() };
  }
  return flat;
}

function crosses(value: unknown): boolean {
  try {
    return packValue(value).length > 0;
  } catch {
    return false;
  }
}

function rebuild({ value, fields, cause, isDom, problem }: Flat): unknown {
  if (!fields) return value;
  if (isDom) return new DOMException(String(fields.message), String(fields.name));
  const error = problem
    ? new HttpError(Number(fields.status), undefined, {
      headers: problem.headers,
      extensions: problem.body,
    })
    : new (BUILT_IN.find((type) => type.name === fields.name) ?? Error)();
  return Object.assign(error, fields, cause && { cause: rebuild(cause) });
}
