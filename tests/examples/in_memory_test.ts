import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { assertEquals } from "@std/assert";
import { LOCAL, serving, status, text } from "../server/cli/util.ts";
import { next } from "../server/harness.ts";

const APP = "examples/in_memory/app.ts";
const COMMANDS = {
  "in one shared Worker": [APP, "--isolation", "shared", "--workers", "1"],
  "in a single Worker": [APP, "--isolation", "single"],
  "with the heavy route split off": ["--config", "examples/in_memory/bulkhead.config.ts"],
};
const many = (count, ask) => Promise.all(Array.from({ length: count }, ask));

async function logIn(url) {
  const { headers } = await fetch(`${url}/login`, { method: "POST", body: "Ada" });
  return { headers: { cookie: headers.get("set-cookie").split(";")[0] } };
}

async function join(url) {
  const socket = new WebSocket(`${url}/chat`);
  const greeting = (await next(socket, "message")).data;
  const leave = () => (socket.close(), next(socket, "close"));
  return { socket, greeting, [Symbol.asyncDispose]: leave };
}

for (const [name, args] of Object.entries(COMMANDS)) {
  Deno.test(`in_memory: ${name}`, async (t) => {
    await using cli = await serving([...args, ...LOCAL]);
    const { url } = cli;

    await t.step("every request finds the login session", async () => {
      const session = await logIn(url);
      assertEquals(await many(50, () => text(`${url}/me`, session)), Array(50).fill("Ada"));
      assertEquals(await status(`${url}/me`), 401);
    });
    await t.step("the chat has one room", async () => {
      await using first = await join(url), second = await join(url);
      assertEquals(second.greeting, "2 in the room");
      const heard = [first, second].map(({ socket }) => next(socket, "message"));
      first.socket.send("hello");
      assertEquals((await Promise.all(heard)).map(({ data }) => data), ["hello", "hello"]);
    });
    await t.step("the MCP SDK's client keeps its session", async () => {
      const client = new Client({ name: "test", version: "1" });
      const transport = new StreamableHTTPClientTransport(new URL("/mcp", url));
      await client.connect(transport);
      const results = await many(5, () => client.callTool({ name: "count" }));
      assertEquals(results.map(({ content }) => content[0].text).sort().join(), "1,2,3,4,5");
      await transport.terminateSession();
      await client.close();
    });
    if (args[0] === APP) return;
    await t.step("the heavy route stalls no session", async () => {
      const session = await logIn(url);
      const leave = new AbortController();
      const heavy = status(`${url}/primes?below=30000000`, leave).catch(() => "unfinished");
      for (let n = 0; n < 20; n++) assertEquals(await text(`${url}/me`, session), "Ada");
      leave.abort();
      assertEquals(await heavy, "unfinished");
    });
  });
}

Deno.test("in_memory: by default each Worker has a room of its own", async () => {
  await using cli = await serving([APP, ...LOCAL]);
  await using first = await join(cli.url), second = await join(cli.url);
  assertEquals([first.greeting, second.greeting], ["1 in the room", "1 in the room"]);
});
