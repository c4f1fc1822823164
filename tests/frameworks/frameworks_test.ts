/** Production builds answer through the CLI as on plain Deno, through all of a server's life. */
import { assert, assertEquals, assertMatch } from "@std/assert";
import { freePorts } from "../interop/programs.ts";
import { eventually, launch, project, serving, status } from "../server/cli/util.ts";
import { feed } from "../server/harness.ts";
import { read } from "../support/commands.ts";
import { build, ENTRIES, type Framework, listeningOn } from "./builds.ts";

/** These describe the connection or the moment, and not the answer. */
const INCIDENTAL = ["date", "connection", "keep-alive", "transfer-encoding", "content-length"];
/** The burst has more requests than two Workers may take, so at least one retires under it. */
const WORKERS = { min: 1, spare: 0, max: 2, maxRequests: 20 };
const BURST = 44;

Deno.test("the lock files name no registry", () => {
  for (const name of [...Object.keys(ENTRIES), "node"]) {
    assertEquals(
      read(`tests/frameworks/projects/${name}/package-lock.json`).match(/"resolved".*/g),
      null,
    );
  }
});

for (const name of Object.keys(ENTRIES) as Framework[]) {
  Deno.test(name, async (t) => {
    const { dir } = await build(name);
    const [port] = freePorts(1);
    const plainUrl = `http://127.0.0.1:${port}`;
    const deno = ["run", "-A", "--unstable-detect-cjs", ENTRIES[name]];
    await using plain = launch([], {
      dir,
      deno,
      env: { ...listeningOn(port), SIGNALS: "SIGTERM" },
    });
    await eventually(() => status(plainUrl).catch(() => false))
      .catch(() => assert(false, plain.said.all));
    const wanted = await answersOf(plainUrl);
    assertMatch(wanted.page.body, /Product (<!-- -->)?99/);
    assertEquals([wanted.page.status, wanted.missing, wanted.echo.body], [200, 404, "Heard a"]);

    // The app asks for a port that another program has, and is served on a third.
    let strays = 0;
    const local = { hostname: "127.0.0.1", port: 0, onListen() {} };
    await using stranger = Deno.serve(local, () => (strays++, new Response("stranger")));
    await using files = await project({
      "bulkhead.config.js": `export default { workers: ${JSON.stringify(WORKERS)} };`,
    });
    const flags = ["--port", "0", "--config", `${files.dir}/bulkhead.config.js`];
    const env = listeningOn(stranger.addr.port);
    await using cli = await serving([ENTRIES[name], ...flags], { dir, env });

    /** Resolves once the app has the request, whose upload is still open. */
    async function underWay() {
      const begun = cli.said.all.split("echo has begun").length;
      const upload = feed();
      upload.write("a");
      const answer = answerTo(`${cli.url}/echo`, { ...POST, body: upload.body });
      answer.catch(() => {});
      await cli.until(/echo has begun/, begun);
      return () => (upload.end(), answer);
    }

    await t.step("answers as on plain Deno", async () => {
      assertEquals(await answersOf(cli.url), wanted);
    });
    if (name === "next") {
      await t.step("follows a server action's redirect on its own port", async () => {
        assertMatch(await signIn(plainUrl), /Welcome, Ada/);
        assertMatch(await signIn(cli.url), /Welcome, Ada/);
      });
    }
    await t.step("takes a burst, while Workers retire", async () => {
      const burst = Array.from({ length: BURST }, () => answerTo(`${cli.url}/cards`));
      for (const answer of await Promise.all(burst)) assertEquals(answer, wanted.page);
      if (name === "nest") await cli.until(/shut down by SIGTERM/);
    });
    await t.step("finishes a request through a reload", async () => {
      const finish = await underWay();
      assertMatch(await cli.reload(), /Reloaded/);
      assertEquals(await answerTo(`${cli.url}/cards`), wanted.page);
      assertEquals(await finish(), wanted.echo);
    });
    await t.step("finishes a request through a stop, and ends quietly", async () => {
      const finish = await underWay();
      cli.signal("SIGTERM");
      await cli.until(/Draining/);
      assertEquals(await finish(), wanted.echo);
      assertEquals([await cli.exited, strays], [0, 0]);
      await plain.stop();
      const complaints = cli.said.stderr.replace(/.* warn Next\.js keeps its page cache.*\n/g, "");
      assertEquals(complaints, plain.said.stderr);
    });
  });
}

const POST = { method: "POST", headers: { "content-type": "application/octet-stream" } };

async function answersOf(url: string) {
  return {
    page: await answerTo(`${url}/cards`),
    head: await answerTo(`${url}/cards`, { method: "HEAD" }),
    missing: (await answerTo(`${url}/missing`)).status,
    echo: await answerTo(`${url}/echo`, { ...POST, body: "a" }),
  };
}

async function answerTo(url: string, init: RequestInit = {}) {
  using client = Deno.createHttpClient({});
  const response = await fetch(url, { client, redirect: "manual", ...init });
  // With no body to frame, the length is the app's own word.
  const isKept = (name) =>
    !INCIDENTAL.includes(name) || (name === "content-length" && init.method === "HEAD");
  const headers = [...response.headers].filter(([name]) => isKept(name));
  return { status: response.status, headers, body: await response.text() };
}

/** Submits the form as Next's script in a browser does. Next then fetches the next page itself. */
async function signIn(url: string) {
  const [, action] = /\$ACTION_ID_(\w+)/.exec((await answerTo(url)).body);
  const body = new FormData();
  body.set("_1_name", "Ada");
  body.set("0", '["$K1"]');
  return (await answerTo(url, { method: "POST", headers: { "next-action": action }, body })).body;
}
