/** Real packages, in a project of their own, answer through the CLI as they do on plain Deno. */
import { assert, assertEquals, assertMatch } from "@std/assert";
import { join } from "@std/path";
import { freePorts } from "../interop/programs.ts";
import { eventually, launch, LOCAL, ROOT, serving } from "../server/cli/util.ts";
import { feed, next } from "../server/harness.ts";
import { read, run } from "../support/commands.ts";
import { type App, APPS, type Ask } from "./cases.ts";

const dir = join(ROOT, "tests/apps/project");
/** These describe the connection or the moment, and not the answer. */
const INCIDENTAL = ["date", "connection", "keep-alive", "x-request-id"];

Deno.test("the packages install as pinned, from any registry", async () => {
  assertEquals(read("tests/apps/project/deno.lock").match(/\w+:\/\/[^"]*/g), null);
  await run(["deno", "install", "--frozen"], { cwd: dir });
});

for (const [file, app] of Object.entries(APPS)) {
  Deno.test(`${file} answers as on plain Deno`, async () => {
    const [plainPort, ownPort] = freePorts(2).map(String);
    const at = app.command === "serve" ? ["--host", "127.0.0.1", "--port", plainPort] : [];
    const deno = [app.command, "-A", ...at, file];
    await using plain = launch([], { dir, deno, env: { APP_PORT: plainPort } });
    const flags = app.command === "serve" ? LOCAL : [];
    await using cli = await serving([file, "--workers", "2", ...flags], {
      dir,
      env: { APP_PORT: ownPort },
    });
    if (app.command === "run") assertEquals(new URL(cli.url).port, ownPort);

    const plainUrl = `http://127.0.0.1:${plainPort}`;
    await eventually(() => accepts(plainUrl)).catch(() => assert(false, plain.said.all));
    const wanted = await answersOf(plainUrl, app);
    assertEquals(await answersOf(cli.url, app).catch((error) => [error, cli.said.all]), wanted);
    assertEquals([await cli.stop(), cli.said.all.match(/ (warn|error) .*/g)], [0, null]);
    if (app.farewell) assert(cli.said.stdout.includes(app.farewell), cli.said.stdout);
  });
}

function accepts(url: string) {
  const { hostname, port } = new URL(url);
  return Deno.connect({ hostname, port: Number(port) }).then((c) => (c.close(), true), () => false);
}

async function answersOf(url: string, { asks, socket }: App) {
  const answers = [];
  for (const ask of asks) answers.push(await answerTo(url, ask));
  if (socket) answers.push(await converse(url + socket));
  return answers;
}

async function answerTo(url: string, [path, status, pattern, init]: Ask) {
  const upload = init?.midstream ? feed() : undefined;
  using client = Deno.createHttpClient({});
  const signal = AbortSignal.timeout(20_000);
  const options = { client, signal, redirect: "manual", body: upload?.body, ...init };
  const response = await fetch(url + path, options);
  let body = "";
  for await (const part of response.body?.pipeThrough(new TextDecoderStream()) ?? []) {
    if (upload && !body) {
      upload.write(init.midstream);
      upload.end();
    }
    body += part;
  }
  assertEquals(response.status, status, `${url}${path}: ${body}`);
  assertMatch(body, pattern);
  const headers = [...response.headers].filter(([name]) => !INCIDENTAL.includes(name));
  return { path, headers, body };
}

async function converse(url: string) {
  const socket = new WebSocket(url, ["chat"]);
  const heard = [];
  socket.onopen = () => socket.send("hello");
  socket.onmessage = ({ data }) => heard.push(data);
  const { code, reason } = await next(socket, "close");
  assertEquals([heard, code], [["Heard hello"], 4000]);
  return { protocol: socket.protocol, reason };
}
