/** A secret stays out of the file wherever it stands, and the same request still replays. */
import { assert, assertEquals, assertRejects, assertStringIncludes } from "@std/assert";
import * as fc from "fast-check";
import { record, replay } from "../../../server/testing.ts";
import { folder } from "../../support/commands.ts";

const ORIGIN = "http://acme.test";

/** Records one call, and gives the file's text, with its base64 bodies decoded, and a replay. */
async function recorded(call, answer, options) {
  using scratch = folder({});
  const file = `${scratch.path}/calls.json`;
  const live = record(file, Object.assign(() => answer(), { origin: ORIGIN }), options);
  await (await call(live)).arrayBuffer().finally(live.close);
  const text = (await Deno.readTextFile(file)).replace(/(?<="base64": ")[^"]+/g, atob);
  return { text, api: replay(file) };
}

const post = (body) => ({ method: "POST", body });
const ok = () => new Response("ok");
const bytesOf = (text: string) => new TextEncoder().encode(text);
const hex = (code: number, width: number) => code.toString(16).padStart(width, "0");
const symbols = (text: string, spell: (char: string) => string) => text.replace(/[^\w]/gu, spell);
const inJson = (text: string) => JSON.stringify(text).slice(1, -1);
const ENTITIES = { "&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "'": "&#39;" };

const SPELLINGS: Record<string, (text: string) => string> = {
  plain: (text) => text,
  component: encodeURIComponent,
  uri: encodeURI,
  form: (text) => String(new URLSearchParams({ "": text })).slice(1),
  percent: (text) => symbols(text, (char) => bytesOf(char).toHex().replace(/../g, "%$&")),
  json: inJson,
  php: (text) => inJson(text).replaceAll("/", "\\/"),
  unicode: (text) => text.replace(/[^\w]/g, (char) => `\\u${hex(char.charCodeAt(0), 4)}`),
  html: (text) => symbols(text, (char) => ENTITIES[char] ?? char),
  numeric: (text) => symbols(text, (char) => `&#x${hex(char.codePointAt(0)!, 1)};`),
};

function multipart(value: string): FormData {
  const data = new FormData();
  data.set("note", value);
  return data;
}

const isLine = (text: string) => /^[!-~\xa1-\xff][ -~\xa1-\xff]*$/.test(text);
/** A header that cannot hold the text gets it percent-encoded. */
const field = (text: string) => isLine(text) ? text : encodeURIComponent(text);
/** Likewise a URL, whose parser would drop or change these. */
const inUrl = (text: string) => /[#\\\n]|\/\.\.?\//.test(text) ? encodeURIComponent(text) : text;

/** Each gives a request, or a response, with the text in one place. */
const PLACES: Record<string, (text: string) => [string, RequestInit?] | Response> = {
  path: (text) => [`/a/${inUrl(text)}/b`],
  query: (text) => [`/?z=1&note=${inUrl(text)}&a=2`],
  "query name": (text) => [`/?z=1&${inUrl(text)}=3&a=2`],
  header: (text) => ["/", { headers: { "x-note": field(text) } }],
  text: (text) => ["/", post(`before ${text} after`)],
  form: (text) => ["/", post(new URLSearchParams({ z: "1", note: text }))],
  json: (text) => ["/", post(JSON.stringify({ z: 1, note: `is ${text}`, a: [text] }))],
  "json name": (text) => ["/", post(JSON.stringify({ z: 1, [text]: 3, a: 2 }))],
  multipart: (text) => ["/", post(multipart(text))],
  binary: (text) => ["/", post(new Blob([Uint8Array.of(255), text]))],
  "response text": (text) => new Response(`<p>${text}</p>`),
  "response json": (text) => Response.json({ error: `Bad ${text}` }),
  "response header": (text) => new Response("", { headers: { "x-note": field(text) } }),
  "status text": (text) => new Response("", { statusText: field(text) }),
};

// No spelling changes the letters at a secret's ends, so they show whether any of it is left.
const secret = fc.string({
  unit: fc.constantFrom(..."ab41 +%&=?#/\\\"'<>@!:;,.\né€😀"),
  maxLength: 8,
})
  .map((middle) => `Xq${middle}Zk`);

Deno.test("a secret is left out in any place and spelling, and its request replays", async () => {
  const spelling = fc.constantFrom(...Object.keys(SPELLINGS));
  const place = fc.constantFrom(...Object.keys(PLACES));
  const property = fc.asyncProperty(secret, spelling, place, async (secret, spelling, place) => {
    const made = () => PLACES[place](SPELLINGS[spelling](secret));
    const isResponse = made() instanceof Response;
    const call = (api) => api.fetch(...isResponse ? ["/"] : made());
    const { text, api } = await recorded(call, isResponse ? made : ok, { secrets: [secret] });
    assertEquals(text.match(/.*(Xq|Zk).*/g), null);
    const response = await call(api);
    if (place === "response json") assertEquals(await response.json(), { error: "Bad REDACTED" });
  });
  await fc.assert(property, { seed: 15, numRuns: 600 });
});

Deno.test("a named value of any type is left out, and any other replays", async () => {
  const leaf = fc.oneof(secret, fc.constant(907050301));
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 2 },
      leaf,
      fc.array(tie("value"), { maxLength: 2 }),
      fc.record({ one: tie("value"), two: tie("value") }),
    ),
  }));
  const property = fc.asyncProperty(value, value, async (card, other) => {
    const order = (card) => JSON.stringify({ card, amount: 5 });
    const call = (api, body = order(card)) => api.fetch("/", post(body));
    const answer = () => Response.json({ card, echo: order(card), id: 7 });
    const { text, api } = await recorded(call, answer, { redact: ["card"] });
    assertEquals(text.match(/.*(Xq|Zk|907050301).*/g), null);
    await assertRejects(() => call(api, JSON.stringify({ card, amount: 6 })));
    assertEquals((await (await call(api, order(other))).json()).id, 7);
  });
  await fc.assert(property, { seed: 15, numRuns: 200 });
});

Deno.test("the members of a named value are left out of forms, XML and nested JSON", async () => {
  const bodies = [
    "card[number]=4242&card%5Bcvc%5D=4242&order.card=4242&amount=5",
    "<a><card><number>4242</number><cvc><![CDATA[4242]]></cvc></card><amount>5</amount></a>",
    '<a card="4242" amount="5"/>',
    `amount=5&payload=${encodeURIComponent('{"card":{"number":"4242"}}')}`,
    '{"password":{"old":"4242","new":"4242"},"session":{"amount":5}}',
  ];
  for (const body of bodies) {
    const call = (api) => api.fetch("/", post(body));
    const { text, api } = await recorded(call, () => new Response(body), { redact: ["card"] });
    assert(!text.includes("4242"), text);
    assert(/amount\W+5/.test(await (await call(api)).text()), text);
  }
});

Deno.test("a response keeps its shape, and stays JSON when a secret is a number", async () => {
  const answer = () => Response.json({ card: { last: [42], ok: true }, pin: 190705, n: "a,90705" });
  const call = (api) => api.fetch("/");
  const { api } = await recorded(call, answer, { redact: ["card"], secrets: ["90705"] });
  assertEquals(await (await call(api)).json(), {
    card: { last: ["REDACTED"], ok: true },
    pin: "REDACTED",
    n: "a,REDACTED",
  });
});

Deno.test("a secret in base64 or hex is left out", async () => {
  const secret = "open sesame?>>";
  const spelt = ["", "a", "ab"].flatMap((before) => {
    const bytes = bytesOf(before + secret);
    return [bytes.toBase64(), bytes.toBase64({ alphabet: "base64url" }), bytes.toHex()];
  });
  const call = (api) => api.fetch("/", post(spelt.join("\n")));
  const { text, api } = await recorded(call, ok, { secrets: [secret] });
  assertEquals(spelt.filter((one) => text.includes(one.slice(4, 12))), []);
  await call(api);
});

Deno.test("a secret of several segments matches as many or fewer, and no more", async () => {
  const path = "/services/T01/B02/abcdefgh";
  for (const secret of ["T01/B02/abcdefgh", ORIGIN + path]) {
    const { text, api } = await recorded((api) => api.fetch(path), ok, { secrets: [secret] });
    assertEquals(text.match(/T01|B02|abcdefgh/), null);
    for (const other of [path, "/services/dummy"]) await api.fetch(other);
    const { message } = await assertRejects(() => api.fetch(`${path}/more`));
    assertStringIncludes(message, "was not recorded");
  }
});

Deno.test("a secret in the host's name is left out, and any host replays", async () => {
  const { text, api } = await recorded((api) => api.fetch("/a"), ok, { secrets: ["Acme"] });
  assertEquals(text.match(/acme/i), null);
  for (const url of ["/a", `${ORIGIN}/a`]) assertEquals(await (await api.fetch(url)).text(), "ok");
});
