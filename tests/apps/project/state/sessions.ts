import express from "express";
import session from "express-session";

const copy = crypto.randomUUID();
// With SHARED_STORE it stands in for an app whose sessions are in a database.
const store = Deno.env.has("SHARED_STORE")
  ? Object.assign(new session.Store(), {
    get: (_id, done) => done(null, { cookie: {}, name: "Ada" }),
    set: (_id, _session, done) => done(),
    destroy: (_id, done) => done(),
  })
  : undefined;

express()
  .use(session({ secret: "for a test", resave: false, saveUninitialized: false, store }))
  .get("/login/:name", (request, response) => {
    request.session.name = request.params.name;
    response.send(copy);
  })
  .get("/me", (request, response) => {
    setTimeout(() => response.send(request.session.name ?? "nobody"), 20);
  })
  .listen(Deno.env.get("APP_PORT"), "127.0.0.1");
