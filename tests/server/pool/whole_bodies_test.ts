// A short body may cross to the listener as text or as bytes. No caller can tell which.
import { assertEquals } from "@std/assert";
import { BACKENDS, start } from "../harness.ts";

const SAMPLES = `
  const encode = (text) => new TextEncoder().encode(text);
  const page = "<p>\\0\\n".repeat(13_000);
  export const bodies = {
    empty: () => new Uint8Array(0),
    ascii: () => encode("hello"),
    page: () => encode(page),
    "page, then not ASCII": () => encode(page + "é"),
    binary: () => Uint8Array.of(97, 255, 0),
    "marked bytes": () => encode("\\ufeff{}"),
    string: () => "é€😀",
    "long string": () => "€".repeat(65_536),
  };
  export const heads = {
    none: {},
    typed: { "content-type": "text/html" },
    more: { "content-type": "text/html", x: "\\xe9" },
    untyped: { x: "y" },
  };
  export default function answer({ headers }) {
    const head = heads[headers.get("head")];
    const response = new Response(bodies[headers.get("body")](), { headers: head });
    if (!head["content-type"]) response.headers.delete("content-type");
    return response;
  }`;
const app = `data:text/javascript,${encodeURIComponent(SAMPLES)}`;
const { bodies, heads, default: answer } = await import(app);

async function seen(response) {
  const headers = [response.headers.get("content-type"), response.headers.get("x")];
  const [forText, forStream] = [response.clone(), response.clone()];
  const streamed = Buffer.concat(await Array.fromAsync(forStream.body));
  const bytes = Buffer.from(await response.arrayBuffer());
  return [headers, await forText.text(), streamed.toString("hex"), bytes.toString("hex")];
}

for (const backend of BACKENDS) {
  for (const adapter of ["deno", "memory"]) {
    Deno.test(`${backend} on ${adapter}: a whole body reads as the app's own Response does`, async () => {
      await using site = await start({ app, backend, adapter });
      for (const body in bodies) {
        for (const head in heads) {
          const init = { headers: { body, head } };
          const request = () => new Request("http://a/", init);
          const own = await seen(answer(request()));
          assertEquals(await seen(await site.pool.handle(request())), own, `${body}, ${head}`);
          assertEquals(await seen(await site.fetch("/", init)), own, `served: ${body}, ${head}`);
        }
      }
    });
  }
}
