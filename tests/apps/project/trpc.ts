import { initTRPC, TRPCError } from "@trpc/server";
import { fetchRequestHandler } from "@trpc/server/adapters/fetch";
import { z } from "zod";

const t = initTRPC.create({ isDev: false });
const router = t.router({
  hello: t.procedure.input(z.string()).query(({ input }) => `Hello, ${input}`),
  add: t.procedure.input(z.array(z.number())).mutation(({ input }) => input[0] + input[1]),
  secret: t.procedure.query(() => {
    throw new TRPCError({ code: "UNAUTHORIZED" });
  }),
});

Deno.serve(
  { hostname: "127.0.0.1", port: Number(Deno.env.get("APP_PORT")) },
  (req) => fetchRequestHandler({ endpoint: "/trpc", req, router }),
);
