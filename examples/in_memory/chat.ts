const room = new Set<WebSocket>();

/** Everyone hears what anyone says. */
export function chat(request: Request): Response {
  if (!request.headers.has("upgrade")) return new Response("Open a WebSocket", { status: 426 });
  const { socket, response } = Deno.upgradeWebSocket(request);
  socket.onopen = () => {
    room.add(socket);
    socket.send(`${room.size} in the room`);
  };
  socket.onmessage = ({ data }) => room.forEach((member) => member.send(data));
  socket.onclose = () => room.delete(socket);
  return response;
}
