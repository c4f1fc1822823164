import { createServer } from "node:http";

const SECTION = "<p>A sturdy thing.</p>\n".repeat(214).slice(0, 4915);

const routes = {
  "/": (res) => res.end("hello"),
  "/page": (res) => {
    res.setHeader("content-type", "text/html");
    for (let n = 0; n < 10; n++) res.write(SECTION);
    res.end();
  },
  // As a renderer does, which waits for each write.
  "/awaited": async (res) => {
    res.setHeader("content-type", "text/html");
    for (let n = 0; n < 10; n++) await new Promise((written) => res.write(SECTION, written));
    res.end();
  },
};

const server = createServer((req, res) => routes[req.url](res))
  .listen(0, "127.0.0.1", () => console.log(server.address().port));
