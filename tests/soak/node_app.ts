/** The soak's app, behind a `node:http` server. */
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import app from "./app.ts";
import { NODE_KEEP_ALIVE } from "./memory.ts";

// The soak waits this out before it measures, since each idle connection holds a parser.
const options = { keepAliveTimeout: NODE_KEEP_ALIVE };

createServer(options, async (request, response) => {
  try {
    const { headers, body } = await app({
      url: `http://soak${request.url}`,
      body: request,
      bytes: () => buffer(request),
    });
    response.writeHead(200, Object.fromEntries(headers));
    await pipeline(body, response);
  } catch {
    if (!response.headersSent) response.writeHead(500).end();
  }
}).listen(8000);
