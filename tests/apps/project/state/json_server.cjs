const jsonServer = require("json-server");

jsonServer.create()
  .use(jsonServer.router(process.env.DATA))
  .listen(process.env.APP_PORT, "127.0.0.1");
