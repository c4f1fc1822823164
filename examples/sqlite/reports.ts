import { router } from "@bulkhead/http";
import { database } from "./database.ts";

// It compares every order with every other, and blocks its thread until it is done.
const RANKING = `
  select customer, count(*) as orders,
    avg((select count(*) from orders as other where other.cents > orders.cents)) + 1 as rank
  from orders group by customer order by rank limit 10`;

export default router().get(
  "/reports/ranking",
  (_request, context) => Response.json(database(context).prepare(RANKING).all()),
);
