import { Readable } from "node:stream";
import Fastify from "fastify";

const body = { type: "object", required: ["name"], properties: { name: { type: "string" } } };

const app = Fastify()
  .get("/hello/:name", ({ params, query, ip }) => ({ params, query, ip }))
  .post("/echo", { schema: { body } }, (request, reply) => reply.code(201).send(request.body))
  .get("/stream", (_request, reply) => reply.send(Readable.from(["one ", "two"])))
  .get("/throw", () => Promise.reject(new Error("Thrown")));

process.on("SIGTERM", () => app.close().then(() => console.log("Closed")));
await app.listen({ port: Number(process.env.APP_PORT) });
