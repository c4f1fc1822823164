type Read = (rid: number, buffer: Uint8Array) => Promise<number>;

/**
 * Reads the native resource behind one of Deno's own streams, which goes on working after the
 * stream has ended. Undefined for any other stream, and on a Deno that is laid out otherwise.
 */
export function resourceReader(
  stream: ReadableStream<Uint8Array>,
): ((buffer: Uint8Array) => Promise<number>) | undefined {
  const name = Object.getOwnPropertySymbols(stream).find((s) =>
    s.description === "[[resourceBacking]]"
  );
  const rid: unknown = name && Reflect.get(stream, name)?.rid;
  const read: Read | undefined = Reflect.get(Deno, Reflect.get(Deno, "internal"))?.core?.read;
  if (typeof rid !== "number" || typeof read !== "function") return undefined;
  return (buffer) => read(rid, buffer);
}
