// Deno's own debugger, profiler and coverage, given to the CLI as flags.
import { assert, assertEquals, assertMatch } from "@std/assert";
import { delay } from "@std/async/delay";
import { eventually, LOCAL, project, serving, status } from "../cli/util.ts";
import { BACKENDS, next } from "../harness.ts";
import { BLOCKING, placeOf } from "./util.ts";

/** Attaches to every Worker of the inspector at `url`, as an editor does. */
async function attach(url) {
  const socket = new WebSocket(url);
  const events = [];
  let id = 0;
  const send = (method, params = {}) => socket.send(JSON.stringify({ id: ++id, method, params }));
  const tell = (sessionId, method) =>
    send("NodeWorker.sendMessageToWorker", { sessionId, message: JSON.stringify({ id, method }) });
  socket.onmessage = ({ data }) => {
    const { method, params } = JSON.parse(data);
    if (method === "NodeWorker.attachedToWorker") tell(params.sessionId, "Debugger.enable");
    if (method !== "NodeWorker.receivedMessageFromWorker") return;
    events.push({ ...JSON.parse(params.message), sessionId: params.sessionId });
  };
  await next(socket, "open");
  send("NodeWorker.enable", { waitForDebuggerOnStart: false });
  const detach = async () => {
    if (socket.readyState === WebSocket.CLOSED) return;
    socket.close();
    await next(socket, "close");
  };
  const seen = (holds) => eventually(() => events.find(holds));
  return { tell, seen, detach, [Symbol.asyncDispose]: detach };
}

const filesIn = (folder) => [...Deno.readDirSync(folder)].map(({ name }) => `${folder}/${name}`);

for (const backend of BACKENDS) {
  const flags = [BLOCKING, ...LOCAL, "--backend", backend, "--workers", "1"];

  Deno.test(`a handler stands at a breakpoint past its timeout: ${backend}`, async () => {
    await using cli = await serving([...flags, "--timeout", "400", "--inspect=127.0.0.1:0"]);
    const banner = backend === "thread" ? /Debugger listening on (\S+)/ : /in process.* on (\S+)/;
    await using editor = await attach((await cli.until(banner))[1]);
    const script = await editor.seen(({ params }) => params?.url?.endsWith("blocking.ts"));
    assertMatch(script.params.sourceMapURL, /^data:/);
    await editor.seen(({ result }) => result?.debuggerId);

    const answer = cli.text("/pause");
    const { sessionId } = await editor.seen(({ method }) => method === "Debugger.paused");
    // Past the deadline, and the second after it at which the Worker would be stopped.
    await delay(1800);
    editor.tell(sessionId, "Debugger.resume");
    assertEquals(await answer, "resumed");
    assert(!/timeout|blocks/.test(cli.said.all), cli.said.all);

    await editor.detach();
    if (Deno.build.os === "linux") assertEquals(await status(`${cli.url}/hang`), 504);
  });

  Deno.test(`--cpu-prof writes a profile of the app: ${backend}`, async () => {
    await using files = await project();
    await using cli = await serving([...flags, "--cpu-prof", "--cpu-prof-dir", "out"], files);
    await cli.text("/crunch?ms=80");
    assertEquals(await cli.stop(), 0);
    const places = filesIn(`${files.dir}/out`)
      .flatMap((path) => JSON.parse(Deno.readTextFileSync(path)).nodes)
      .map(({ callFrame: { url, lineNumber } }) => `${url}:${lineNumber + 1}`);
    assert(places.includes(`file://${placeOf(BLOCKING, "function crunch")}`));
  });

  Deno.test(`--coverage counts the app's calls, those that block too: ${backend}`, async () => {
    await using files = await project();
    await using cli = await serving([...flags, "--coverage=out"], files);
    for (let count = 0; count < 4; count++) await cli.text("/crunch?ms=150");
    assertEquals(await cli.stop(), 0);
    const counts = filesIn(`${files.dir}/out`).filter((path) => path.endsWith(".json"))
      .map((path) => JSON.parse(Deno.readTextFileSync(path)))
      .filter(({ url }) => url.endsWith("blocking.ts"))
      .map(({ functions }) =>
        functions.find((one) => one.functionName === "crunch").ranges[0].count
      );
    assertEquals(counts, [4]);
  });
}
