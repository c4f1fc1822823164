// A service for the gateway to stand in front of. It knows only its own address.
import { router } from "@bulkhead/http";

export default router()
  .get("/v2/login", (request) => {
    const location = new URL("/v2/cart", request.url).href;
    const headers = { location, "set-cookie": "cart=1; Path=/v2; HttpOnly" };
    return new Response(null, { status: 303, headers });
  })
  .get("/v2/cart", (request) => Response.json({ cookie: request.headers.get("cookie") }))
  .get("/echo", (request) => {
    if (!request.headers.has("upgrade")) return new Response("Use a WebSocket", { status: 426 });
    const { socket, response } = Deno.upgradeWebSocket(request);
    socket.onmessage = ({ data }) => socket.send(data);
    return response;
  });
