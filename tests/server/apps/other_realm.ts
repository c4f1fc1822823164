import { runInNewContext } from "node:vm";

const bytes = () => runInNewContext("Uint8Array.of(97, 98)");

export default (request: Request) => {
  const { pathname } = new URL(request.url);
  if (pathname === "/whole") return new Response(bytes());
  if (pathname === "/stream") return new Response(ReadableStream.from([bytes()]));
  const { socket, response } = Deno.upgradeWebSocket(request);
  socket.onopen = () => socket.send(bytes().buffer);
  return response;
};
