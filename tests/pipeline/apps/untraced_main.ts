/** Sends untraced.ts one request for each set of headers, and prints what its calls carried. */
import { serve } from "../../../server/mod.ts";

const [backend, next, sets] = Deno.args;
await using server = await serve(new URL("./untraced.ts", import.meta.url), {
  hostname: "127.0.0.1",
  port: 0,
  workers: { backend, min: 1, max: 1 },
});
const answers = [];
for (const fields of JSON.parse(sets)) {
  // `fetch` would add trace headers of its own.
  const socket = await Deno.connect(server.addr);
  const head = [`GET /?next=${next} HTTP/1.0`, "host: a", ...fields, "", ""].join("\r\n");
  await socket.write(new TextEncoder().encode(head));
  answers.push(JSON.parse((await new Response(socket.readable).text()).split("\r\n\r\n")[1]));
}
console.log(JSON.stringify(answers));
