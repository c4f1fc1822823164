import { createServer } from "node:http";
import { Server } from "socket.io";

const copy = crypto.randomUUID();
const server = createServer();
const io = new Server(server);
io.on("connection", (socket) => {
  socket.on("say", (text) => io.emit("said", text));
  socket.on("which", (answer) => answer(copy));
});
server.listen(Deno.env.get("APP_PORT"), "127.0.0.1");
