// Runs in a Worker, and only for requests that the listener has admitted.
import { type Context, identityOf } from "@bulkhead/http";

export default (_request: Request, context: Context): Response =>
  Response.json({ user: identityOf<string>(context) });
