import { trace } from "@opentelemetry/api";
import { Pool } from "../../../client/mod.ts";
import { pipeline, router, tracing } from "../../../pipeline/mod.ts";

const tracer = trace.getTracer("test");

export default pipeline().use(tracing(tracer)).to(
  router().get("/orders/:id", async (_, context) => {
    const next = context.config.next as string;
    await using stock = pipeline().use(tracing(tracer)).to(new Pool(next));
    tracer.startSpan("own").end();
    const parents = [
      await (await stock.fetch("/pool", { context })).text(),
      await (await fetch(`${next}/global`)).text(),
    ];
    return Response.json(parents);
  }),
);
