import { HttpError, router, validate } from "@bulkhead/http";
import { z } from "zod";
import { database } from "./database.ts";

const order = validate(
  "json",
  z.object({ customer: z.string().min(1), cents: z.int().positive() }),
);

export default router()
  .get("/orders/:id", (_request, context) => {
    const { id } = context.params;
    const row = database(context).prepare("select * from orders where id = ?").get(id);
    if (!row) throw new HttpError(404, "There is no such order");
    return Response.json(row);
  })
  .post("/orders", order, (_request, context) => {
    const { customer, cents } = order.value(context);
    const row = database(context)
      .prepare("insert into orders (customer, cents) values (?, ?) returning *")
      .get(customer, cents)!;
    return Response.json(row, { status: 201, headers: { location: `/orders/${row.id}` } });
  });
