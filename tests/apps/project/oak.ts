import { Application, Router } from "@oakserver/oak";

const router = new Router()
  .get("/hello/:name", ({ response, params }) => void (response.body = `Hello, ${params.name}`))
  .post("/echo", async ({ request, response }) => void (response.body = await request.body.json()));

const app = new Application().use(router.routes()).use(router.allowedMethods());
await app.listen({ hostname: "127.0.0.1", port: Number(Deno.env.get("APP_PORT")) });
