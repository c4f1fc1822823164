import { McpServer } from "@modelcontextprotocol/sdk/server/mcp.js";
import { WebStandardStreamableHTTPServerTransport as Transport } from "@modelcontextprotocol/sdk/server/webStandardStreamableHttp.js";

const sessions = new Map<string, Transport>();

/** An MCP server whose one tool counts its calls, for each session. */
export async function mcp(request: Request): Promise<Response> {
  const id = request.headers.get("mcp-session-id");
  const transport = id === null ? await openSession() : sessions.get(id);
  return transport?.handleRequest(request) ?? new Response("No such session", { status: 404 });
}

async function openSession(): Promise<Transport> {
  let calls = 0;
  const server = new McpServer({ name: "counter", version: "1.0.0" });
  server.registerTool("count", {}, () => ({ content: [{ type: "text", text: `${++calls}` }] }));
  const transport: Transport = new Transport({
    sessionIdGenerator: () => crypto.randomUUID(),
    onsessioninitialized: (id: string) => void sessions.set(id, transport),
    onsessionclosed: (id: string) => void sessions.delete(id),
  });
  await server.connect(transport);
  return transport;
}
