import { assertEquals, assertRejects } from "@std/assert";
import { eventStream, HttpError, ndjson, readNdjson } from "../../../pipeline/mod.ts";
import { encode, feed, readText, rest, site, turn } from "../util.ts";

Deno.test("events reach an EventSource as they were given", async () => {
  const data = [" leading", "two\nlines", "", "x\n\nevent: forged"];
  await using server = site(
    [],
    () => eventStream([...data.map((data) => ({ data, id: 7 })), { event: "end", data: { a: 1 } }]),
  );
  const source = new EventSource(server.url);
  const seen: string[] = [];
  source.onmessage = (event) => seen.push(event.data);
  const last = await new Promise<MessageEvent>((resolve) =>
    source.addEventListener("end", resolve)
  );
  source.close();
  assertEquals([seen, last.data, last.lastEventId], [data, '{"a":1}', "7"]);
  await assertRejects(
    () => eventStream([{ event: "a\ndata: b" }]).text(),
    TypeError,
    "not one line",
  );
});

Deno.test("an idle event stream sends comments, and ends its source when the client leaves", async () => {
  const ended = Promise.withResolvers<unknown>();
  await using server = site(
    [],
    () => eventStream(new ReadableStream({ cancel: ended.resolve }), { keepAlive: 5 }),
  );
  const reader = (await server.fetch()).body!.getReader();
  assertEquals((await reader.read()).value!.slice(0, 3), encode(":\n\n"));
  await reader.cancel();
  await ended.promise;
});

Deno.test("ndjson reads its source no faster than it is read, and ends it on cancel", async () => {
  let made = 0;
  const ended = Promise.withResolvers<void>();
  const response = ndjson((function* () {
    try {
      while (true) yield { n: ++made };
    } finally {
      ended.resolve();
    }
  })());
  await readText(response.body, '{"n":1}\n');
  await turn();
  assertEquals(made, 1);
  await response.body!.cancel();
  await ended.promise;
});

Deno.test("NDJSON streams both ways at once, however it is split", async () => {
  const upload = feed();
  await using server = site([], (request) => ndjson(readNdjson(request)));
  upload.send('{"a":"x\\ny"}\r\n\n[');
  const response = await server.fetch("/", { method: "POST", body: upload.stream });
  await readText(response.body, '{"a":"x\\ny"}\n');
  upload.send("1]");
  upload.end();
  assertEquals(await rest(response), "[1]\n");

  const bytewise = ReadableStream.from([...encode('"é"\n2\n')].map((byte) => Uint8Array.of(byte)));
  assertEquals(await Array.fromAsync(readNdjson(new Response(bytewise), { maxLine: 4 })), ["é", 2]);
  await assertRejects(
    () => Array.fromAsync(readNdjson(new Response("1\n{\n"))),
    HttpError,
    "line 2",
  );
  const endless = new ReadableStream({
    pull: (controller) => controller.enqueue(new Uint8Array(65536)),
  });
  await assertRejects(
    () => Array.fromAsync(readNdjson(new Response(endless))),
    HttpError,
    "maxLine",
  );
});

Deno.test("a message that is not wrapped as an event is refused", async () => {
  for (const event of ["text", { price: 1 }]) {
    await assertRejects(() => eventStream([event as never]).text(), TypeError, "object of data");
  }
});
