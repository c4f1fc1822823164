/** Every kind of argument and of answer, and a server that shows what a `fetch` made of them. */
import {
  brotliCompressSync,
  crc32,
  deflateRawSync,
  deflateSync,
  gzipSync,
  zstdCompressSync,
} from "node:zlib";
import { Buffer } from "node:buffer";
import { Readable } from "node:stream";
import { bytesOf, ok, peer, streamOf, textOf, type Wire } from "../util.ts";

const post = (body, headers?) => (url) => [url, { method: "POST", body: body(), headers }];
const given = (init) => (url) => [url, init];
const sending = (headers) => given({ headers });
const abc = () => bytesOf("abcdefgh");

function form(): FormData {
  const data = new FormData();
  data.append("a", "é");
  data.append("b", new File(["c"], 'd"e.txt', { type: "a/b" }));
  return data;
}

/** Each makes the arguments of a call anew, from the server's origin. */
export const CALLS: Record<string, (origin: string) => unknown[]> = {
  "an origin alone": (url) => [url],
  "a URL": (url) => [new URL(`${url}/a?b`)],
  "an object that prints a URL": (url) => [{ toString: () => `${url}/a` }],
  "a String object": (url) => [new String(`${url}/a`)],
  "a scheme in upper case": (url) => [url.replace("http", "HTTP")],
  "one slash after the scheme": (url) => [url.replace("//", "/") + "/a"],
  "a short form of the address": (url) => [url.replace("127.0.0.1", "127.1")],
  "spaces around a URL": (url) => [`  ${url}/a \t`],
  "line breaks around a URL": (url) => [`\n${url}/a\r\n`],
  "a tab in a URL": (url) => [`${url}/a\tb`],
  "text to escape": (url) => [`${url}/é "{x}" 😀?é "'<>\``],
  "a lone surrogate": (url) => [`${url}/\ud800?\udc00`],
  "bad escapes": (url) => [`${url}/%zz%?%`],
  "dot segments": (url) => [`${url}/a/../b/%2e/c/.`],
  "slashes both ways": (url) => [`${url}//a\\b//`],
  "brackets and bars": (url) => [`${url}/[a]|^?[b]=|^\\`],
  "an empty query": (url) => [`${url}/a?`],
  "a fragment": (url) => [`${url}/a#b?c`],
  "a long URL": (url) => [`${url}/${"a".repeat(20_000)}`],
  "credentials": (url) => [url.replace("//", "//me:p%40ss@")],
  "a user alone": (url) => [url.replace("//", "//me@")],
  "a Request": (url) => [new Request(url, { method: "PUT", body: "a", headers: { b: "c" } })],
  "a Request with a stream": (url) => [new Request(url, { method: "PUT", body: streamOf("a") })],
  "a Request with a form": (url) => [new Request(url, { method: "PUT", body: form() })],
  "a Request's clone": (url) => [new Request(url, { method: "PUT", body: "a" }).clone()],
  "a Request's subclass": (url) => [new class extends Request {}(url)],
  "a Request and options": (url) => [
    new Request(url, { method: "PUT", body: "a", headers: { b: "c" } }),
    { method: "POST", headers: { d: "e" } },
  ],
  "a Request with bytes": (url) => [new Request(url, { method: "POST", body: abc() })],
  "a Request with an empty text": (url) => [new Request(url, { method: "POST", body: "" })],
  "a Request whose body has been looked at": (url) => {
    const request = new Request(url, { method: "POST", body: abc() });
    return request.body && [request];
  },
  "a Request whose type was deleted": (url) => {
    const request = new Request(url, { method: "POST", body: "é" });
    request.headers.delete("content-type");
    return [request];
  },
  "a Request and another body": (url) => [
    new Request(url, { method: "PUT", body: abc() }),
    { body: "b" },
  ],
  "a Request and options that change nothing": (url) => [
    new Request(url, { method: "PUT", body: "a" }),
    { method: undefined, body: undefined, redirect: "follow", duplex: "half" },
  ],
  "a Request that is sent on": (url) => [
    new Request(answerUrl(url, "a 307"), { method: "POST", body: "a" }),
  ],
  "a Request that is redirected": (url) => [
    new Request(answerUrl(url, "a 302"), { method: "POST", body: abc() }),
  ],
  "a Request as the options": (url) => [url, new Request(`${url}/b`, { method: "PUT", body: "a" })],
  "a data URL": () => ["data:text/html;base64,PGI+#a"],
  "a data URL in lines": () => ["data:;base64,YWJj\nZGVm"],
  "a data URL in upper case": () => ["DATA:,a%20b"],

  "a POST that is redirected": (url) => [
    answerUrl(url, "a 302"),
    { method: "POST", body: "a", headers: { authorization: "b" } },
  ],
  "a POST that is sent on": (url) => [answerUrl(url, "a 307"), { method: "POST", body: abc() }],
  "a form that is sent on": (url) => [answerUrl(url, "a 308"), { method: "POST", body: form() }],
  "a manual redirect": (url) => [answerUrl(url, "a 302"), { redirect: "manual" }],
  "a range of gzip": (
    url,
  ) => [answerUrl(url, "gzip in a part"), { headers: { range: "bytes=2-8" } }],
  "a range that is labelled gzip": (url) => [
    answerUrl(url, "gzip that is plain text"),
    { headers: { range: "bytes=0-" } },
  ],

  "null options": given(null),
  "undefined options": given({ method: undefined, headers: undefined, body: undefined }),
  "null members": given({ body: null, signal: null, window: null }),
  "inherited options": given(Object.create({ method: "DELETE", headers: { a: "b" } })),
  "options without a prototype": given(Object.assign(Object.create(null), { method: "DELETE" })),
  "a browser's options": given({
    cache: "no-store",
    credentials: "include",
    keepalive: true,
    mode: "cors",
    priority: "high",
    referrerPolicy: "no-referrer",
    duplex: "half",
  }),
  "another library's options": given({ agent: {}, dispatcher: {}, timeout: 1, retry: 2, next: {} }),
  "a context that is text": given({ context: "a" }),
  "a context of another library": given({ context: { user: "a" } }),
  "a null context": given({ context: null }),
  "a signal": given({ signal: new AbortController().signal }),
  "an integrity of no known kind": given({ integrity: "md5-a" }),
  ...Object.fromEntries(
    ["get", "HEAD", "post", "PUT", "PATCH", "patch", "DELETE", "OPTIONS", "QUERY", "M-SEARCH"]
      .map((method) => [`the method ${method}`, given({ method })]),
  ),
  "a DELETE with a body": given({ method: "DELETE", body: "a" }),

  "headers as pairs": sending([["a", "1"], ["A", "2"]]),
  "headers in a Map": sending(new Map([["a", "1"]])),
  "headers in Headers": sending(new Headers([["b", "1"], ["a", "2"], ["b", "3"]])),
  "a name in two cases": sending({ a: "1", A: "2" }),
  "values that are no strings": sending({ a: 1, b: null, c: undefined, d: [1, 2], e: true }),
  "an empty value": sending({ a: "" }),
  "space around a value": sending({ a: " \tb c\t " }),
  "a line break after a value": sending({ a: "b\r\n" }),
  "a Latin-1 value": sending({ a: "é\xa0" }),
  "the usual headers": sending({ Accept: "a/b", "User-Agent": "c", "Accept-Encoding": "br" }),
  "a cookie": sending({ cookie: "a=1", "set-cookie": "b=2" }),
  "a range": sending({ range: "bytes=0-" }),
  "Connection: close": sending({ connection: "close" }),
  "hop-by-hop headers": sending({ connection: "keep-alive", "keep-alive": "5", te: "trailers" }),
  "an Upgrade that is ignored": sending({ connection: "upgrade", upgrade: "a" }),
  "a Host": sending({ host: "a.test" }),
  "two Hosts": sending([["host", "a.test"], ["host", "b.test"]]),
  "a length without a body": sending({ "content-length": "5" }),
  "a length of 0 without a body": sending({ "content-length": "0" }),
  "chunked without a body": sending({ "transfer-encoding": "chunked" }),
  "a true length": post(() => "abc", { "content-length": "3" }),
  "a length in characters": post(() => "é", { "content-length": "1" }),
  "a length that is no number": post(() => "abc", { "content-length": "undefined" }),
  "a length twice": post(() => "abc", [["content-length", "3"], ["content-length", "3"]]),
  "a Blob with a wrong length": post(() => new Blob(["abc"]), { "content-length": "9" }),
  "a form with a wrong length": post(form, { "content-length": "9" }),
  "a stream with its length": post(() => streamOf("abc"), { "content-length": "3" }),
  "a stream that says chunked": post(() => streamOf("abc"), { "transfer-encoding": "chunked" }),
  "a text that says identity": post(() => "abc", { "transfer-encoding": "identity" }),
  "a text with its type": post(() => "{}", { "Content-Type": "application/json" }),
  "an Expect": post(() => "abc", { expect: "100-continue" }),

  "a text": post(() => "é😀\ud800"),
  "an empty text": post(() => ""),
  "a number": post(() => 0),
  "an object": post(() => ({})),
  "an array of bytes": post(() => [abc(), abc()]),
  "a Node stream": post(() => Readable.from([Buffer.from("a")])),
  "bytes": post(abc),
  "no bytes": post(() => new Uint8Array()),
  "many bytes": post(() => new Uint8Array(200_000).fill(97)),
  "a part of a buffer": post(() => abc().subarray(2, 5)),
  "a Buffer": post(() => Buffer.from("abc")),
  "an ArrayBuffer": post(() => abc().buffer),
  "a DataView": post(() => new DataView(abc().buffer, 1, 3)),
  "a Uint16Array": post(() => new Uint16Array(abc().buffer, 2, 2)),
  "a Blob": post(() => new Blob(["a", abc()], { type: "a/b" })),
  "an empty Blob": post(() => new Blob()),
  "a File": post(() => new File(["a"], "b")),
  "URLSearchParams": post(() => new URLSearchParams({ a: "b é" })),
  "a form": post(form),
  "an empty form": post(() => new FormData()),
  "a stream": post(() => streamOf("a", "", "b")),
  "an empty stream": post(streamOf),
  "a byte stream": post(() => new Blob(["abc"]).stream()),
  "a Response's body": post(() => new Response("abc").body),
  "a stream of Buffers": post(() => ReadableStream.from([Buffer.from("a"), Buffer.from("b")])),
  "an async generator": post(async function* () {
    yield* [abc(), abc()];
  }),
  "a generator": post(function* () {
    yield* [abc(), abc()];
  }),
};

export const TEXT = "some text ".repeat(9);
const [gzip, deflate, raw, br, zstd] = [
  gzipSync,
  deflateSync,
  deflateRawSync,
  brotliCompressSync,
  zstdCompressSync,
].map((encode) => textOf(encode(TEXT)));
const coded = (name: string, body: string) => ok(body, `content-encoding: ${name}\r\n`);
const head = (status: string, fields = "", body = "") =>
  `HTTP/1.1 ${status}\r\n${fields}content-length: ${body.length}\r\n\r\n${body}`;
const chunked = (body: string, fields = "") =>
  `HTTP/1.1 200 OK\r\n${fields}transfer-encoding: chunked\r\n\r\n${body}`;
const moved = (location: string, status = 302) => head(`${status} A`, `location: ${location}\r\n`);
// An extra field, a name, a comment and the header's own checksum.
const FULL_HEADER = "\x1f\x8b\x08\x1e\0\0\0\0\0\x03\x02\0abname\0comment\0";

/** What the server answers to `/answer/NAME`, before it closes the connection. */
export const ANSWERS: Record<string, string> = {
  ...Object.fromEntries(
    Object.entries({ gzip, deflate, br, zstd }).flatMap(([name, body]) => [
      [name, coded(name, body)],
      [`${name} with no bytes`, coded(name, "")],
      [`${name} and a line break`, coded(name, `${body}\r\n`)],
      [`${name} and zeros`, coded(name, body + "\0".repeat(512))],
      [`${name} and text`, coded(name, `${body}<!-- served in 3 ms -->`)],
      [`${name} cut short`, coded(name, body.slice(0, -3))],
      [`${name} that is plain text`, coded(name, TEXT)],
      [`${name} in a 204`, head("204 A", `content-encoding: ${name}\r\n`)],
      [`${name} in a 404`, head("404 A", `content-encoding: ${name}\r\n`, body)],
    ]),
  ),
  "gzip and half of a magic number": coded("gzip", `${gzip}\x1f`),
  "gzip with every header field": coded(
    "gzip",
    FULL_HEADER + textOf(new Uint8Array(Uint16Array.of(crc32(bytesOf(FULL_HEADER))).buffer)) +
      gzip.slice(10),
  ),
  "gzip with a wrong checksum": coded("gzip", `${gzip.slice(0, -8)}abcd${gzip.slice(-4)}`),
  "gzip named on two lines": ok(gzip, "content-encoding: gzip\r\n".repeat(2)),
  "gzip until the end": `HTTP/1.1 200 OK\r\ncontent-encoding: gzip\r\n\r\n${gzip}`,
  "gzip in a whole range": head(
    "206 A",
    `content-encoding: gzip\r\ncontent-range: bytes 0-${gzip.length - 1}/${gzip.length}\r\n`,
    gzip,
  ),
  "gzip in a part": head(
    "206 A",
    "content-encoding: gzip\r\ncontent-range: bytes 2-8/99\r\n",
    gzip.slice(2, 9),
  ),
  "raw deflate": coded("deflate", raw),
  "identity": coded("identity", TEXT),
  "a charset as the coding": coded("UTF-8", TEXT),
  "an empty coding": coded("", TEXT),

  ...Object.fromEntries(
    [201, 204, 205, 300, 301, 304, 305, 407, 421, 599, 600, 999]
      .map((status) => [`status ${status}`, head(`${status} A`)]),
  ),
  "no reason": head("200", "", TEXT),
  "a Latin-1 reason": head("200 é", "", TEXT),
  "HTTP/1.0": `HTTP/1.0 200 OK\r\n\r\n${TEXT}`,
  "a blank line first": `\r\n${ok()}`,
  "line feeds alone": ok().replaceAll("\r", ""),
  "1xx heads": `HTTP/1.1 100 A\r\n\r\nHTTP/1.1 103 B\r\nlink: </a>\r\n\r\n${ok()}`,
  "odd values": ok("a", "a:\r\nb:  é\t\r\nb:c\r\nset-cookie: d\r\nset-cookie: e\r\n"),
  "the same length twice": ok("a", "content-length: 1\r\n"),
  "a list of lengths": "HTTP/1.1 200 OK\r\ncontent-length: 1, 1\r\n\r\na",
  "a length with zeros": "HTTP/1.1 200 OK\r\ncontent-length: 0000000000000000001\r\n\r\na",
  "bytes past the length": `${ok()}more`,
  "chunks": chunked("1\r\na\r\n00A\r\n0123456789\r\n0\r\n\r\n"),
  "chunk extensions": chunked('1;a="b"\r\na\r\n1 \r\nb\r\n1\t;c\r\nc\r\n0;d\r\n\r\n'),
  "trailers": chunked("1\r\na\r\n0\r\nb: c\r\n\r\n"),
  "a trailer that is no field": chunked("1\r\na\r\n0\r\nb c\r\n\r\n"),
  "Chunked in capitals": chunked("1\r\na\r\n0\r\n\r\n").replace("chunked", "CHUNKED"),
  "chunked twice": chunked("1\r\na\r\n0\r\n\r\n", "transfer-encoding: chunked\r\n"),
  "a body in a 304": head("304 A", "", TEXT),

  ...Object.fromEntries(
    [301, 302, 303, 307, 308].map((status) => [`a ${status}`, moved("/end", status)]),
  ),
  "a relative Location": moved("../end?a"),
  "a Location with a fragment": moved("/end#a"),
  "a Location with spaces": moved("/a b?c d"),
  "two Locations": head("302 A", "location: /first\r\nlocation: /second\r\n"),
  "a redirect with a bad coding": head("302 A", "location: /end\r\ncontent-encoding: br\r\n", "a"),
  "a redirect with a cut body": "HTTP/1.1 302 A\r\nlocation: /end\r\ncontent-length: 9\r\n\r\na",
  "a redirect to gzip": moved("/answer/gzip"),
  "a Location in a 201": moved("/end", 201),
};

async function readBody(wire: Wire, head: string): Promise<string> {
  if (/^expect:/im.test(head)) await wire.send("HTTP/1.1 100 Continue\r\n\r\n");
  if (!/^transfer-encoding: chunked/im.test(head)) {
    return wire.take(Number(/^content-length: (\d+)/im.exec(head)?.[1] ?? 0));
  }
  for (let body = "";;) {
    const size = parseInt(await wire.until("\r\n"), 16);
    body += (await wire.take(size + 2)).slice(0, -2);
    if (size === 0) return body;
  }
}

export interface Seen {
  line: string;
  fields: string[];
  body: string;
}

/** A server that gives the ANSWERS, says "ok" to anything else, and keeps what it was sent. */
export function witness() {
  const seen: Seen[] = [];
  const server = peer(async (wire) => {
    const head = await wire.head();
    const text = head + await readBody(wire, head);
    const boundary = /boundary=(\S+)/.exec(head)?.[1];
    const [, line, fields, body] = /^(.*?)\r\n(.*?)\r\n\r\n(.*)$/s
      .exec(boundary ? text.replaceAll(boundary, "BOUNDARY") : text);
    const lowered = fields.replace(/^[^:]+/gm, (name) => name.toLowerCase());
    // Only the fields of one name have an order that matters.
    const byName = (a: string, b: string) => a.split(":")[0].localeCompare(b.split(":")[0]);
    seen.push({ line, fields: lowered.split("\r\n").sort(byName), body });
    const name = /^\S+ \/answer\/(\S+)/.exec(line)?.[1];
    const usual = ok(line.startsWith("HEAD") ? "" : "ok");
    const answer = name ? ANSWERS[decodeURIComponent(name)] : usual;
    // Said in each answer, so that no client tries the connection again.
    await wire.send(answer.replace(/(HTTP\/1.1 [2-9].*?(\r?\n))/, "$1connection: close$2"));
  });
  return { ...server, seen };
}

/** All that a caller and the server can tell of one call, or its error. */
export async function outcome(server: { seen: Seen[] }, call: () => Promise<Response>) {
  try {
    const response = await call();
    const { status, statusText, url, redirected, type } = response;
    const [headers, body] = [[...response.headers], textOf(await response.bytes())];
    return { status, statusText, url, redirected, type, headers, body, seen: [...server.seen] };
  } catch (error) {
    return { error };
  } finally {
    server.seen.length = 0;
  }
}

export const answerUrl = (origin: string, name: string) =>
  `${origin}/answer/${encodeURIComponent(name)}`;
