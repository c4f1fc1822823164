// All three parts at once: an upload streams through a pipeline and a Pool to a Worker, and the
// answer streams back while the upload is still going.
//
//   deno run -A examples/round_trip.ts
import { pipeline, Pool, requestId, serve, throwOnStatus, timeout } from "@bulkhead/http";
import { TextLineStream } from "@std/streams";

await using server = await serve(new URL("./demo.ts", import.meta.url), {
  hostname: "127.0.0.1",
  port: 0,
});
await using api = pipeline().use(timeout(10_000)).use(requestId()).use(throwOnStatus())
  .to(new Pool(server.url));

const upload = new TextEncoderStream();
const writer = upload.writable.getWriter();
const answer = api.fetch("/echo", { method: "POST", body: upload.readable });

// Each word is sent only when the one before it has come back.
const words = ["one", "two", "three"];
function sendNext(): Promise<void> {
  const word = words.shift();
  if (word === undefined) return writer.close();
  console.log("sent", word);
  return writer.write(`${word}\n`);
}

await sendNext();
const text = (await answer).body!.pipeThrough(new TextDecoderStream());
for await (const word of text.pipeThrough(new TextLineStream())) {
  console.log("got ", word);
  await sendNext();
}
