import { assert, assertEquals, assertMatch } from "@std/assert";
import { serving } from "../server/cli/util.ts";

const demo = () => serving(["--port", "0"], { deno: ["task", "serve"] });
const env = { no_proxy: "*" };

for (const version of ["--http1.1", "--http2-prior-knowledge"]) {
  Deno.test(`curl ${version} streams an upload to deno task serve, and the answer back`, async () => {
    await using cli = await demo();
    const curl = new Deno.Command("curl", {
      args: ["-sSN", "--max-time", "60", version, "-T", "-", `${cli.url}/echo`],
      env,
      stdin: "piped",
      stdout: "piped",
    }).spawn();
    const [size, chunks] = [65_521, 512];
    let sent = 0, received = 0, sentAtFirstByte: number | undefined;
    const upload = new ReadableStream({
      pull: (to) => sent < chunks ? to.enqueue(new Uint8Array(size).fill(sent++)) : to.close(),
    }).pipeTo(curl.stdin);
    for await (const chunk of curl.stdout) {
      sentAtFirstByte ??= sent;
      assert(chunk.every((byte) => byte === Math.floor(received++ / size) % 256));
    }
    await upload;
    assertEquals([(await curl.status).code, received], [0, size * chunks]);
    assert(sentAtFirstByte! < chunks);
    assertEquals(await cli.stop(), 0);
  });
}

Deno.test("the lines that the demo prints work when they are pasted", async () => {
  await using cli = await demo();
  await cli.until(/\/echo/);
  const script = cli.said.stdout.match(/^ {2}.*curl .*/gm)!.join("\n");
  const { stdout } = await new Deno.Command("sh", { args: ["-c", `${script}\nwait`], env })
    .output();
  assertMatch(
    new TextDecoder().decode(stdout),
    /^Hello from a Worker\n{.*"status":500}1\n2\n3\n4\n5\nhello\nBlocked a thread for 5000 ms\n$/,
  );
});
