import { cache, type CacheOptions, type Context, type Layer } from "../../../../pipeline/mod.ts";
import { get, through } from "../../util.ts";

export type Fields = Record<string, string>;
type Answer = (request: Request, call: number, context: Context) => Response | Promise<Response>;

export const FRESH = { "cache-control": "max-age=60" };
export const START = Date.UTC(2030, 0, 1);
export const dateAt = (seconds: number) => new Date(START + seconds * 1000).toUTCString();

/** Stops the wall clock at START until disposed, so that the test says how old an entry is. */
export function clock() {
  const real = Date.now;
  let now = START;
  Date.now = () => now;
  return {
    pass: (seconds: number) => void (now += seconds * 1000),
    [Symbol.dispose]: () => void (Date.now = real),
  };
}

/** A cache above an origin. Given fields, the origin answers with them and the call's number. */
export function cached(origin: Fields | Answer, options?: CacheOptions, above: Layer[] = []) {
  const requests: Request[] = [];
  const pipe = through([...above, cache(options)], (request, context) => {
    const call = requests.push(request);
    return typeof origin === "function"
      ? origin(request, call, context)
      : new Response(`${call}`, { headers: origin });
  });
  const send = (headers: Fields = {}, init: RequestInit = {}, path = "/") =>
    pipe.handle(get(path, { headers, ...init }));
  return {
    requests,
    send,
    text: async (...args: Parameters<typeof send>) => await (await send(...args)).text(),
    /** What the cache says that it did. */
    did: async (...args: Parameters<typeof send>) => await didWith(await send(...args)),
    [Symbol.asyncDispose]: pipe.close,
  };
}

export async function didWith(response: Response): Promise<string> {
  await response.arrayBuffer();
  return response.headers.get("cache-status")!.replace(/^Bulkhead; |; ttl=.*/g, "");
}

/** A store of a user's own. */
export function mapStore() {
  const values = new Map<string, Uint8Array>();
  return {
    values,
    get: (key: string) => values.get(key),
    set: (key: string, value: Uint8Array) => values.set(key, value),
    delete: (key: string) => values.delete(key),
  };
}

/** The exchange that the files in samples/ hold, stored at START. */
export const SAMPLE = {
  request: { "accept-language": "fr" },
  headers: { "cache-control": "max-age=60", "vary": "accept-language", "etag": '"1"' },
  body: "déjà vu",
};

export const sampleFile = (name: string) => new URL(`./samples/${name}`, import.meta.url);
