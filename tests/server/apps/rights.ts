/** Answers with the state of each permission in the request's body, as the app has it. */
export default async (request) =>
  Response.json((await request.json()).map((descriptor) => {
    const { state, partial } = Deno.permissions.querySync(descriptor);
    return partial ? "partial" : state;
  }));
