import { cors, pipeline, requestId, router, secureHeaders } from "../../mod.ts";

export default pipeline().use(requestId()).use(cors()).use(secureHeaders()).to(
  router().post("/users/:id", async (request, { params }) => {
    return Response.json({ id: params.id, name: (await request.json()).name });
  }),
);
