/**
 * Takes credentials out of exchanges, in two passes. The first learns them by the name of their
 * header, parameter or field. The second removes them there and wherever else they stand, as when a
 * server quotes a token in an error.
 */
import type { HeaderList } from "../deno/peek.ts";
import {
  ANYWHERE,
  blankOut,
  type Cut,
  IN_BODY,
  IN_PATH,
  IN_QUERY,
  JSON_STRING,
  REDACTED,
} from "./blanks.ts";
import { type ByteString, percentDecode, type RecordedExchange, utf8Of } from "./exchange.ts";
import { namedValues } from "./named_values.ts";
import { Names } from "./names.ts";
import { Needles, type Reading, readingsOf } from "./spellings.ts";

/** Stands for a host name that holds a secret, and matches any. */
export const REDACTED_HOST = "redacted.invalid";

// A shorter value may well stand elsewhere by chance.
const MIN_ECHO = 8;
// For a cookie or a bare "key", which may hold a plain word.
const MIN_DOUBTFUL_ECHO = 16;
// So may a number, up to the size of a timestamp. A card's number is longer.
const PLAIN_NUMBER = /^-?(\d{1,13}|\d*\.[\d.]*)$/;

export class Redactor {
  readonly #names: Names;
  readonly #secrets: readonly string[];
  readonly #values = new Needles();

  /** The lists are those of `RecordOptions`. */
  constructor(
    redact: readonly string[] = [],
    keep: readonly string[] = [],
    secrets: readonly string[] = [],
  ) {
    this.#names = new Names(redact, keep);
    this.#secrets = secrets;
    for (const secret of secrets.map(utf8Of)) {
      this.#values.add(secret);
      if (secret.length >= MIN_ECHO) this.#values.addEncoded(secret);
    }
  }

  /** The credentials in a URL, which a client below sends as an Authorization header. */
  learnUser({ username, password }: URL): void {
    if (!username && !password) return;
    this.#field("authorization", `Basic ${btoa(percentDecode(`${username}:${password}`))}`);
  }

  exchanges(exchanges: RecordedExchange[]): RecordedExchange[] {
    for (const { request, response } of exchanges) {
      const fields = [...request.headers, ...response.headers, ...response.trailers];
      for (const [name, value] of fields) this.#field(name, value);
      for (const text of [request.url, request.body, response.body]) {
        this.#named(readingsOf(text), false);
      }
    }
    return exchanges.map((exchange) => this.#exchange(exchange));
  }

  #exchange({ request, response }: RecordedExchange): RecordedExchange {
    const fields = (list: HeaderList): HeaderList =>
      list.map(([name, value]) => [this.#clean(name), this.#field(name, value)]);
    return {
      request: {
        ...request,
        url: this.url(request.url),
        headers: fields(request.headers),
        body: this.#body(request.body, true),
      },
      response: {
        ...response,
        statusText: this.#clean(response.statusText),
        headers: fields(response.headers),
        body: this.#body(response.body, false),
        trailers: fields(response.trailers),
      },
    };
  }

  /** It is still a URL afterwards, also if a secret is the whole of it. */
  url(url: string): string {
    const cuts = this.#cuts(url, true);
    const part = (from: number, to: number) =>
      cuts.filter(({ start, end }) => start < to && end > from)
        .map(({ start, end }) => ({ start: Math.max(start - from, 0), end: end - from }));
    const path = url.indexOf("/", url.indexOf("//") + 2);
    const query = url.includes("?") ? url.indexOf("?") + 1 : url.length;
    return this.origin(url.slice(0, path)) +
      blankOut(url.slice(path, query), part(path, query), IN_PATH) +
      blankOut(url.slice(query), part(query, url.length), IN_QUERY);
  }

  /** Only what the user has listed counts here: a password may well be "localhost". */
  origin(origin: string): string {
    const isSecret = this.#secrets.some((secret) => origin.includes(secret.toLowerCase()));
    return isSecret ? origin.replace(/(?<=\/\/).*/, REDACTED_HOST) : origin;
  }

  /** An object in a request goes whole, so that any other matches. A response's keeps its shape. */
  #body(body: ByteString, isRequest: boolean): ByteString {
    const text = blankOut(body, this.#cuts(body, isRequest), isRequest ? IN_BODY : ANYWHERE);
    if (text === body || !isJson(body)) return text;
    // A secret may have been a number, or a part of one.
    const values = new RegExp(String.raw`${JSON_STRING}|([\w.+-]+)`, "g");
    return text.replace(values, (all, bare) => bare?.includes(REDACTED) ? `"${REDACTED}"` : all);
  }

  #cuts(text: ByteString, wholeGroups: boolean): Cut[] {
    const readings = readingsOf(text);
    return [...this.#named(readings, wholeGroups), ...this.#values.spansIn(readings)];
  }

  #named(readings: Reading[], wholeGroups: boolean): Cut[] {
    const cuts: Cut[] = [];
    const taken = new Uint8Array(readings[0]!.text.length);
    for (const { text, depth, source } of readings) {
      // A reading that has undone too much finds a value again, and gives it the wrong end.
      const found = [...namedValues(text, this.#names)].filter((one) => !taken[source(one).start]);
      for (const value of found) {
        const whole = source(value);
        taken.fill(1, whole.start, whole.end);
        if (wholeGroups && depth === 0) cuts.push(value);
        for (const one of value.members ?? [value]) {
          const quotes = one.isJson && text[one.start] === '"' ? 1 : 0;
          const inside = { start: one.start + quotes, end: one.end - quotes };
          this.#learn(text.slice(inside.start, inside.end), one.name);
          cuts.push(depth === 0 ? one : source(inside));
        }
      }
    }
    return cuts;
  }

  /** A text without the values that are known so far. */
  #clean(text: ByteString): ByteString {
    return blankOut(text, [...this.#values.spansIn(readingsOf(text))], ANYWHERE);
  }

  #field(name: string, value: string): string {
    if (this.#names.isKept(name)) return this.#clean(value);
    if (name === "cookie" || name === "set-cookie") {
      // The names and attributes stay, so that a jar does on replay what it did before.
      const pairs = value.matchAll(name === "cookie" ? /[^;]+/g : /^[^;]+/g);
      const cuts = [...pairs].flatMap(({ 0: pair, index }) => this.#cookie(pair, index));
      return blankOut(value, [...cuts, ...this.#values.spansIn(readingsOf(value))], ANYWHERE);
    }
    if (!this.#names.isSecret(name, true)) {
      return blankOut(value, this.#cuts(value, false), ANYWHERE);
    }
    const [, scheme = "", token] = /^(\w+) +(\S+)$/.exec(value) ?? [];
    if (token) this.#learn(token);
    else this.#learn(value, name);
    if (/^basic$/i.test(scheme) && /^([\w+/]{4})*([\w+/]{2}==|[\w+/]{3}=)?$/.test(token!)) {
      // The key may be either half, as with APIs that take it for the user's name.
      const [, user = "", password] = /^([^:]*):(.*)/s.exec(atob(token!.replaceAll("_", "/"))) ??
        [];
      this.#learn(password || user);
    }
    return REDACTED;
  }

  #cookie(pair: string, offset: number): Cut[] {
    const at = pair.indexOf("=") + 1;
    const [name, value] = [pair.slice(0, at), pair.slice(at).trim()];
    if (value === "" || this.#names.isKept(name)) return [];
    this.#learn(value, name);
    return [{ start: offset + at, end: offset + pair.length }];
  }

  /** Notes a value, to remove it elsewhere too. Give `name` if it may be no credential's. */
  #learn(value: ByteString, name?: string): void {
    const least = name === undefined || this.#names.isSecret(name) ? MIN_ECHO : MIN_DOUBTFUL_ECHO;
    if (value.length >= least && !PLAIN_NUMBER.test(value)) this.#values.add(value);
  }
}

function isJson(text: string): boolean {
  try {
    return typeof JSON.parse(text) === "object";
  } catch {
    return false;
  }
}
