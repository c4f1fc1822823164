import { HttpError, router } from "../../../pipeline/mod.ts";
import { everyLayer } from "../layers/every_layer.ts";
import { echo, through } from "../util.ts";

export default through(
  everyLayer(),
  router().put("/", echo).get("/no", () => Promise.reject(new HttpError(403))).mount(
    "/ws",
    (request) => {
      const { socket, response } = Deno.upgradeWebSocket(request);
      socket.onmessage = ({ data }) => socket.send(`${data}!`);
      return response;
    },
  ),
);
