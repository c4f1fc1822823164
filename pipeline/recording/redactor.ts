/**
 * Takes credentials out of exchanges, in two passes. The first finds them by the name of their
 * header, parameter or field. The second removes the same values wherever else they stand, as when
 * a server quotes a token in an error.
 */
import type { HeaderList } from "../deno/peek.ts";
import type { ByteString, RecordedExchange } from "./exchange.ts";

/** Stands where a value was. In a recorded request it matches any value. */
export const REDACTED = "REDACTED";

// These test a name that has been put into lower-case words with hyphens.
const SECRET =
  /(^|-)(auth|authorization|authentication|assertion|cookie|credentials?|jwt|otp|pass|passphrase|passwd|pwd|session|sid|sig|signature|verifier)$|(token|secret|password|sess(ion)?-?id|(api|access|account|app|auth|license|private|secret|session|subscription)-?key)$/;
const CURSOR = /(page|next|continuation|sync)-?token$/;
// In a body, a bare "key" is mostly data.
const KEY = /(^|-)(?<!idempotency-)key$/;

// A shorter value may well stand elsewhere by chance, and so may a number.
const MIN_ECHO = 8;
// For a cookie or a bare "key", which may hold a plain word.
const MIN_DOUBTFUL_ECHO = 16;

const STRING = String.raw`"[^"\\\n]*(?:\\.[^"\\\n]*)*"`;
const SCALAR = String.raw`${STRING}|-?\d[\d.]*`;
const JSON_MEMBER = String.raw`(${STRING})(?:(\s*:\s*)(${SCALAR}|\[(?:\s*${STRING}\s*,?)+\s*\]))?`;
const PARAMETER = /(?<=^|[?&#]|&amp;|\\u0026)([\w.%[\]-]+)=([^&#\s"<>\\]+)/g;
const FORM_PART = /(?<=; name="([^"\r\n]*)"(?:[^\r\n]*\r\n){1,3}?\r\n).*?(?=\r\n--BOUNDARY)/gs;
const XML_ELEMENT = /<(?:\w+:)?([\w.-]+)(?: [^<>]*)?>([^<]+)(?=<\/)/g;
const USER_INFO = /(?<=:\/\/)[^\s/?#@"<>]*:([^\s/?#@"<>]+)@/g;

export class Redactor {
  readonly #names: string[];
  readonly #kept: string[];
  readonly #values = new Set<ByteString>();

  /** `secrets` are further names to remove, and `kept` are names to leave alone. */
  constructor(secrets: readonly string[] = [], kept: readonly string[] = []) {
    this.#names = secrets.map(wordsOf);
    this.#kept = kept.map(wordsOf);
  }

  /** Has a value removed wherever it stands, in the spellings that it may travel in. */
  learn(value: ByteString): void {
    const plain = percentDecode(value);
    const escaped = plain.replace(/[^\w.~-]/g, percentEncode);
    const quoted = JSON.stringify(plain).slice(1, -1);
    for (const form of [value, plain, escaped, quoted]) this.#values.add(form);
  }

  /** The credentials in a URL, which a client below sends as an Authorization header. */
  learnUser({ username, password }: URL): void {
    if (!username && !password) return;
    this.#field("authorization", `Basic ${btoa(percentDecode(`${username}:${password}`))}`);
  }

  exchanges(exchanges: RecordedExchange[]): RecordedExchange[] {
    const named = exchanges.map((exchange) =>
      rewrite(exchange, (text) => this.text(text), (name, value) => this.#field(name, value))
    );
    // The longest first, since one may hold another.
    const values = [...this.#values].sort((a, b) => b.length - a.length);
    const clean = (text: string) =>
      values.reduce((rest, value) => rest.replaceAll(value, REDACTED), text);
    return named.map((exchange) => rewrite(exchange, clean, (_, value) => clean(value)));
  }

  /** A URL or a body, without the values that have a credential's name. */
  text(text: ByteString): ByteString {
    return text
      .replace(USER_INFO, (_, password) => `${this.#remove(password)}@`)
      .replace(PARAMETER, (pair, name, value) => {
        const plain = percentDecode(name);
        if (!this.#isSecret(plain, true)) return pair;
        return `${name}=${this.#remove(value, plain)}`;
      })
      .replace(new RegExp(JSON_MEMBER, "g"), (member, name, colon, value) => {
        if (!value || !this.#isSecret(name)) return member;
        const without = (one: string) => `"${this.#remove(one.replace(/^"|"$/g, ""))}"`;
        return name + colon + value.replace(new RegExp(SCALAR, "g"), without);
      })
      .replace(FORM_PART, (value, name) => this.#isSecret(name) ? this.#remove(value) : value)
      .replace(XML_ELEMENT, (element, name, value) => {
        if (!this.#isSecret(name)) return element;
        return element.slice(0, -value.length) + this.#remove(value);
      });
  }

  #field(name: string, value: string): string {
    if (this.#kept.includes(name)) return value;
    // The names and attributes stay, so that a jar does on replay what it did before.
    if (name === "set-cookie") return value.replace(/^[^;]*/, (pair) => this.#cookie(pair));
    if (name === "cookie") return value.replace(/[^;]+/g, (pair) => this.#cookie(pair));
    if (!this.#isSecret(name, true)) return this.text(value);
    const [, scheme, token] = /^(\w+) +(\S+)$/.exec(value) ?? [];
    if (!token) return this.#remove(value, name);
    if (/^basic$/i.test(scheme!) && /^([\w+/]{4})*([\w+/]{2}==|[\w+/]{3}=)?$/.test(token)) {
      // The key may be either half, as with APIs that take it for the user's name.
      const [, user = "", password] = /^([^:]*):(.*)/s.exec(atob(token.replaceAll("_", "/"))) ?? [];
      this.#remove(password || user);
    }
    return this.#remove(token);
  }

  #cookie(pair: string): string {
    const at = pair.indexOf("=") + 1;
    const [name, value] = [pair.slice(0, at), pair.slice(at).trim()];
    if (value === "" || this.#kept.includes(wordsOf(name))) return pair;
    return name + this.#remove(value, name);
  }

  /** Notes a value for the second pass. Give `name` if it may be no credential's. */
  #remove(value: ByteString, name?: string): string {
    const least = name === undefined || this.#isSecret(name) ? MIN_ECHO : MIN_DOUBTFUL_ECHO;
    if (value.length >= least && !/^-?[\d.]+$/.test(value)) this.learn(value);
    return REDACTED;
  }

  #isSecret(name: string, keys = false): boolean {
    const words = wordsOf(name);
    if (this.#kept.includes(words)) return false;
    return this.#names.includes(words) ||
      (SECRET.test(words) && !CURSOR.test(words) && words !== "access-control-allow-credentials") ||
      (keys && KEY.test(words));
  }
}

/** `"clientSecret"`, `client_secret` and `Client-Secret` all give `client-secret`. */
function wordsOf(name: string): string {
  return name.replace(/(?<=[a-z\d])(?=[A-Z])/g, "-").toLowerCase().match(/[a-z\d\x80-\uffff]+/g)
    ?.join("-") ?? "";
}

function percentDecode(text: string): ByteString {
  return text.replace(/%([\da-f]{2})/gi, (_, hex) => String.fromCharCode(parseInt(hex, 16)));
}

function percentEncode(byte: string): string {
  return `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, "0")}`;
}

function rewrite(
  { request, response }: RecordedExchange,
  text: (text: ByteString) => ByteString,
  field: (name: string, value: string) => string,
): RecordedExchange {
  const fields = (list: HeaderList): HeaderList =>
    list.map(([name, value]) => [name, field(name, value)]);
  // The origin stays, so that it is still a URL.
  const url = request.url.replace(/(?<=^[^/]*\/\/[^/]*)\/.*/s, text);
  return {
    request: { ...request, url, headers: fields(request.headers), body: text(request.body) },
    response: {
      ...response,
      headers: fields(response.headers),
      body: text(response.body),
      trailers: fields(response.trailers),
    },
  };
}
