/** What each app in project/ is asked. The wanted answers keep two equal failures from passing. */

/** `midstream` is sent as the body only once the first part of the response has come. */
export type Ask = [
  path: string,
  status: number,
  body: RegExp,
  init?: RequestInit & { midstream?: string },
];

export interface App {
  /** How plain Deno runs it. An app for `deno run` listens by itself, on APP_PORT. */
  command: "serve" | "run";
  asks: Ask[];
  /** What it prints as it cleans up after SIGTERM. */
  farewell?: string;
  /** The path of its WebSocket. */
  socket?: string;
}

const post = (value: unknown, headers = {}) => ({
  method: "POST",
  headers: { "content-type": "application/json", ...headers },
  body: typeof value === "string" ? value : JSON.stringify(value),
});

const rpc = (method: string, params: unknown) =>
  post({ jsonrpc: "2.0", id: 1, method, params }, {
    accept: "application/json, text/event-stream",
  });

const form = new FormData();
form.set("file", new File([new Uint8Array(300_000)], "zeros.bin"));

export const APPS: Record<string, App> = {
  "hono.tsx": {
    command: "serve",
    asks: [
      ["/page/%3Cada%3E", 200, /^<h1 class="greeting">Hello, &lt;ada&gt;<\/h1>$/],
      ["/page/ada", 200, /^$/, { method: "HEAD" }],
      ["/env", 200, /^{"fields":\[\],"from":"127.0.0.1"}$/],
      ["/cookies", 200, /{"c":"3"}/, { headers: { cookie: "c=3" } }],
      ["/upload", 200, /"zeros.bin","size":300000/, { method: "POST", body: form }],
      ["/events", 200, /data: one\n\ndata: two/],
      ["/away", 302, /^$/],
      ["/refuse", 403, /Not yours/],
      ["/nothing", 404, /Not Found/],
    ],
  },
  "hono_on_node.ts": {
    command: "run",
    asks: [
      ["/page/ada", 200, /Hello, ada/],
      ["/upload", 200, /"size":300000/, { method: "POST", body: form }],
      ["/events", 200, /data: one\n\ndata: two/],
    ],
  },
  "yoga.ts": {
    command: "serve",
    asks: [
      ['/graphql?query={hello(name:"Ada")}', 200, /Hello, Ada/],
      ["/graphql", 200, /"add":5/, post({ query: "mutation { add(a: 2, b: 3) }" })],
      ["/graphql", 400, /invalid JSON/, post("{")],
      [
        "/graphql",
        200,
        /"countdown":2[^]*"countdown":1[^]*complete/,
        post({ query: "subscription { countdown }" }, { accept: "text/event-stream" }),
      ],
    ],
  },
  "trpc.ts": {
    command: "run",
    asks: [
      ['/trpc/hello?input="Ada"', 200, /Hello, Ada/],
      ['/trpc/hello,secret?batch=1&input={"0":"Ada"}', 207, /Hello, Ada.*UNAUTHORIZED/],
      ["/trpc/add", 200, /"data":5/, post([2, 3])],
      ["/trpc/add", 400, /BAD_REQUEST/, post(["2"])],
    ],
  },
  "h3.ts": {
    command: "run",
    asks: [
      ["/hello/ada?a=1", 200, /{"name":"ada","query":{"a":"1"}}/],
      ["/ip", 200, /^127.0.0.1$/],
      ["/echo", 200, /{"a":1}/, post({ a: 1 })],
      ["/refuse", 403, /Not yours/],
    ],
  },
  "react.tsx": {
    command: "serve",
    asks: [["/", 200, /Shell.*Loading.*<p>Late<\/p>/s, { method: "POST", midstream: "Late" }]],
  },
  "mcp.ts": {
    command: "serve",
    asks: [
      [
        "/",
        200,
        /"name":"sums"/,
        rpc("initialize", {
          protocolVersion: "2025-06-18",
          capabilities: {},
          clientInfo: { name: "test", version: "1" },
        }),
      ],
      ["/", 200, /"name":"add"/, rpc("tools/list", {})],
      ["/", 200, /The sum is 5/, rpc("tools/call", { name: "add", arguments: { a: 2, b: 3 } })],
      ["/", 406, /Not Acceptable/, post({})],
    ],
  },
  "oak.ts": {
    command: "run",
    asks: [
      ["/hello/ada", 200, /Hello, ada/],
      ["/echo", 200, /{"a":1}/, post({ a: 1 })],
      ["/echo", 405, /^$/],
    ],
  },
  "express.cjs": {
    command: "run",
    farewell: "Closed",
    socket: "/socket",
    asks: [
      ["/hello/%C3%A9?a=1&a=2", 200, /{"name":"é","query":{"a":\["1","2"\]}}/],
      ["/client", 200, /\["127.0.0.1","http","127.0.0.1"\]/],
      ["/cookies", 204, /^$/],
      ["/large", 200, /^(large ){100000}$/],
      ["/large", 200, /^$/, { method: "HEAD" }],
      ["/files/express.cjs", 206, /^const$/, { headers: { range: "bytes=0-4" } }],
      ["/away", 302, /hello\/there/],
      ["/echo", 201, /{"a":1}/, post({ a: 1 })],
      ["/echo", 201, /{"a":"1"}/, { method: "POST", body: new URLSearchParams("a=1") }],
      ["/echo", 400, /SyntaxError/, post("{")],
      ["/echo", 413, /PayloadTooLarge/, post({ a: "a".repeat(200_000) })],
      ["/stream", 200, /^Shell Late$/, { method: "POST", midstream: "Late" }],
      ["/throw", 500, /^Error$/],
      ["/nothing", 404, /Cannot GET/],
    ],
  },
  "fastify.ts": {
    command: "run",
    farewell: "Closed",
    asks: [
      ["/hello/ada?a=1", 200, /"name":"ada".*"a":"1".*"ip":"127.0.0.1"/],
      ["/echo", 201, /{"name":"Ada"}/, post({ name: "Ada" })],
      ["/echo", 400, /required property 'name'/, post({})],
      ["/stream", 200, /^one two$/],
      ["/throw", 500, /Thrown/],
    ],
  },
  "koa.ts": {
    command: "run",
    asks: [
      ["/echo", 200, /{"a":1}/, post({ a: 1 })],
      ["/stream", 200, /^one two$/],
      ["/refuse", 403, /Not yours/],
      ["/nothing", 404, /Not Found/],
    ],
  },
};
