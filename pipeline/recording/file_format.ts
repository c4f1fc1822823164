/**
 * The file of a recording: JSON that people read in a review and change by hand. A body is `json`
 * if that gives the same bytes back, else `text`, split into lines if it has several, else `base64`.
 */
import type { HeaderList } from "../deno/peek.ts";
import { messageOf } from "../messages/client_error.ts";
import { show } from "../util/options.ts";
import {
  type ByteString,
  fromByteString,
  type RecordedExchange,
  type Recording,
  utf8Of,
} from "./exchange.ts";

const VERSION = 1;
const BODY_FORMS = ["json", "text", "base64"];

type Members = Record<string, unknown>;

export function formatRecording({ origin, exchanges }: Recording): string {
  const written = exchanges.map(({ request, response }) => ({
    request: {
      method: request.method,
      url: request.url,
      headers: formatFields(request.headers),
      ...formatBody(request.body),
    },
    response: {
      status: response.status,
      statusText: response.statusText || undefined,
      headers: formatFields(response.headers),
      ...formatBody(response.body),
      trailers: formatFields(response.trailers),
      incomplete: response.incomplete || undefined,
    },
  }));
  return `${JSON.stringify({ version: VERSION, origin, exchanges: written }, null, 2)}\n`;
}

function formatFields(fields: HeaderList): Members | undefined {
  if (fields.length === 0) return undefined;
  return Object.fromEntries(
    Array.from(Map.groupBy(fields, ([name]) => name), ([name, same]) => {
      const values = same.map(([, value]) => value);
      return [name, values.length === 1 ? values[0] : values];
    }),
  );
}

function formatBody(body: ByteString): Members {
  if (body === "") return {};
  const text = attempt(() =>
    new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(fromByteString(body))
  );
  if (text === undefined || text.includes("\0")) return { base64: btoa(body) };
  const json = /^[[{]/.test(text) ? attempt(() => JSON.parse(text)) : undefined;
  if (JSON.stringify(json) === text) return { json };
  const lines = text.split(/(?<=\n)/);
  return { text: lines.length === 1 ? text : lines };
}

function attempt<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

/** Throws an error that names the place in the file, and what is wanted there. */
export function parseRecording(bytes: Uint8Array): Recording {
  // Editors and shells on Windows save UTF-16, and always mark it.
  const encoding = { 0xff: "utf-16le", 0xfe: "utf-16be" }[bytes[0]!] ?? "utf-8";
  const text = attempt(() => new TextDecoder(encoding, { fatal: true }).decode(bytes));
  if (text === undefined) throw new Error("it is not UTF-8 text: save it in that encoding");
  let file: unknown;
  try {
    file = JSON.parse(text);
  } catch (cause) {
    throw new Error(`it is not JSON: ${messageOf(cause).replace(/\s+/g, " ")}`, { cause });
  }
  const { version } = membersOf(file, "the top");
  if (version !== VERSION) {
    throw wrong("version", version, `the number ${VERSION}, which this release reads`);
  }
  const { origin, exchanges } = membersOf(file, "the top", ["version", "origin", "exchanges"]);
  if (!Array.isArray(exchanges)) throw wrong("exchanges", exchanges, "an array");
  return {
    origin: origin === undefined ? undefined : parseUrl(origin, "origin").origin,
    exchanges: exchanges.map((exchange, at) => parseExchange(exchange, `exchanges[${at}]`)),
  };
}

function parseExchange(value: unknown, place: string): RecordedExchange {
  const exchange = membersOf(value, place, ["request", "response"]);
  const [asked, answered] = [`${place}.request`, `${place}.response`];
  const request = membersOf(exchange.request, asked, ["method", "url", "headers", ...BODY_FORMS]);
  const response = membersOf(exchange.response, answered, [
    ...["status", "statusText", "headers", "trailers", "incomplete"],
    ...BODY_FORMS,
  ]);
  const { status, statusText = "", incomplete = false } = response;
  if (typeof status !== "number" || !/^[2-9]\d\d$/.test(String(status))) {
    throw wrong(`${answered}.status`, status, "a number from 200 to 999");
  }
  if (typeof incomplete !== "boolean") {
    throw wrong(`${answered}.incomplete`, incomplete, "true or false");
  }
  return {
    request: {
      method: textOf(request.method, `${asked}.method`, /^[!-~]+$/, "a method such as GET"),
      url: parseUrl(request.url, `${asked}.url`).href,
      headers: parseFields(request.headers, `${asked}.headers`),
      body: parseBody(request, asked),
    },
    response: {
      status,
      statusText: textOf(
        statusText,
        `${answered}.statusText`,
        /^[\t -\xff]*$/,
        "one line in Latin-1",
      ),
      headers: parseFields(response.headers, `${answered}.headers`),
      body: parseBody(response, answered),
      trailers: parseFields(response.trailers, `${answered}.trailers`),
      incomplete,
    },
  };
}

function parseUrl(value: unknown, place: string): URL {
  const url = typeof value === "string" ? URL.parse(value) : null;
  if (url?.host) return url;
  throw wrong(place, value, "an absolute URL");
}

function parseFields(value: unknown, place: string): HeaderList {
  const headers = new Headers();
  for (const [name, values] of Object.entries(membersOf(value ?? {}, place))) {
    for (const one of [values].flat()) {
      const added = typeof one === "string" && attempt(() => (headers.append(name, one), true));
      if (!added) throw wrong(`${place}[${show(name)}]`, one, "a header's name and text");
    }
  }
  return [...headers];
}

function parseBody(message: Members, place: string): ByteString {
  const [form, other] = BODY_FORMS.filter((name) => name in message);
  if (other) throw new Error(`${place} has both ${form} and ${other}, wanted one body`);
  if (!form) return "";
  const value = message[form];
  if (form === "json") return utf8Of(JSON.stringify(value));
  const parts = [value].flat();
  const text = parts.every((part) => typeof part === "string") ? parts.join("") : undefined;
  if (text === undefined) throw wrong(`${place}.${form}`, value, "a string or an array of strings");
  const body = form === "text" ? utf8Of(text) : attempt(() => atob(text));
  if (body === undefined) throw wrong(`${place}.base64`, value, "base64");
  return body;
}

function textOf(value: unknown, place: string, shape: RegExp, wanted: string): string {
  if (typeof value === "string" && shape.test(value)) return value;
  throw wrong(place, value, wanted);
}

function membersOf(value: unknown, place: string, known?: string[]): Members {
  if (typeof value !== "object" || value === null || Array.isArray(value)) {
    throw wrong(place, value, "an object");
  }
  const unknown = known && Object.keys(value).find((name) => !known.includes(name));
  if (unknown !== undefined) throw wrong(place, unknown, `only the members ${known!.join(", ")}`);
  return value as Members;
}

function wrong(place: string, value: unknown, wanted: string): Error {
  return new Error(`got ${show(value)} at ${place}, wanted ${wanted}`);
}
