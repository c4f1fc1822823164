const compression = require("compression");
const express = require("express");
const { WebSocketServer } = require("ws");

const app = express();
app.use(compression(), express.json(), express.urlencoded());
app.use("/files", express.static(__dirname));
app.get("/hello/:name", (req, res) => res.json({ name: req.params.name, query: req.query }));
app.get("/client", (req, res) => res.json([req.ip, req.protocol, req.hostname]));
app.get("/cookies", (_req, res) => res.cookie("a", "1").cookie("b", "2").sendStatus(204));
app.get("/large", (_req, res) => res.send("large ".repeat(100_000)));
app.get("/away", (_req, res) => res.redirect("/hello/there"));
app.post("/echo", (req, res) => res.status(201).json(req.body));
app.post("/stream", (req, res) => {
  res.set("cache-control", "no-transform").write("Shell ");
  req.pipe(res);
});
app.get("/throw", () => Promise.reject(new Error("Thrown")));
app.use((error, _req, res, _next) => res.status(error.status ?? 500).send(error.name));

if (require.main === module) {
  const server = app.listen(process.env.APP_PORT, "127.0.0.1");
  new WebSocketServer({ server, path: "/socket" }).on("connection", (socket) => {
    socket.on("message", (text) => socket.send(`Heard ${text}`, () => socket.close(4000, "Bye")));
  });
  process.on("SIGTERM", () => server.close(() => console.log("Closed")));
}
