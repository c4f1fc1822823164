/** Five clients each say one thing. Prints how much was heard, and how many copies of the app answered. */
import { io } from "socket.io-client";

const [url, transports] = Deno.args;
const event = (socket, name) => new Promise((resolve) => socket.once(name, resolve));
const options = {
  transports: transports.split(","),
  withCredentials: true,
  forceNew: true,
  reconnection: false,
};
const sockets = [];
let heard = 0;
while (sockets.length < 5) {
  sockets.push(io(url, options).on("said", () => heard++));
  await event(sockets.at(-1), "connect");
}
const askAll = () =>
  Promise.all(sockets.map((socket) => socket.timeout(20_000).emitWithAck("which")));
for (const socket of sockets) socket.emit("say", "hello");
// The second answers come after all that was said before the first.
await askAll();
console.log(JSON.stringify({ copies: new Set(await askAll()).size, heard }));
Deno.exit();
