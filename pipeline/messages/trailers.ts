const TRAILERS: unique symbol = Symbol.for("bulkhead.trailers");

type Trailed = (Request | Response) & { [TRAILERS]?: TrailerSource };

/** Called once the body has ended. */
export type TrailerSource = () => HeadersInit | undefined | Promise<HeadersInit | undefined>;

/** Gives a message trailer fields. `source` is called when the body has ended. */
export function setTrailers<T extends Request | Response>(message: T, source: TrailerSource): T {
  (message as Trailed)[TRAILERS] = source;
  return message;
}

/** A message's trailer fields; empty if it has none. Read its body to the end first. */
export async function getTrailers(message: Request | Response): Promise<Headers> {
  return new Headers(await trailerSource(message)?.());
}

export function trailerSource(message: Request | Response): TrailerSource | undefined {
  return (message as Trailed)[TRAILERS];
}

/** Keeps some fields out of the trailers that a copy of a message took over. */
export function dropTrailers<T extends Request | Response>(
  copy: T,
  isUnwanted: (name: string) => boolean,
): T {
  const source = trailerSource(copy);
  if (!source) return copy;
  return setTrailers(copy, async () => {
    const fields = await source();
    return fields && [...new Headers(fields)].filter(([name]) => !isUnwanted(name));
  });
}
