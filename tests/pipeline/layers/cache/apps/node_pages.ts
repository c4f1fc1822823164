import { createServer } from "node:http";

createServer(({ url }, response) => {
  response.statusCode = url === "/page" ? 200 : 404;
  response.setHeader("cache-control", "max-age=60");
  response.end(url === "/page" ? "the page" : "not found");
}).listen(0);
