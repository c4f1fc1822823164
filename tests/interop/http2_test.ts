/** The client's HTTP/2 against the habits of nginx and of Node. */
import { assertEquals } from "@std/assert";
import { Pool, proxy, serve } from "../../mod.ts";
import { bodyOf, HOST } from "../client/util.ts";
import { freePorts, nginx, start } from "./programs.ts";

const SITE = `
  location = /hello { return 200 hello; }
  keepalive_requests 25;
  location /files/ { dav_methods PUT; create_full_put_path on; }
`;

/** Calls `one` with each number below `count`, from 20 callers. */
async function each(count: number, one: (n: number) => Promise<void>) {
  let next = 0;
  await Promise.all(Array.from({ length: 20 }, async () => {
    while (next < count) await one(next++);
  }));
}

Deno.test("nginx over HTTP/2", async (t) => {
  await using server = await nginx(SITE);
  const options = { caCerts: [server.certs.ca] };

  await t.step("a cookie or a path of 9 KB fits its 8 KB for a field, once coded", async () => {
    await using pool = new Pool(server.h2, options);
    const long = "0123456789abcdef".repeat(570);
    assertEquals(await bodyOf(pool.fetch("/hello", { headers: { cookie: `a=${long}` } })), "hello");
    assertEquals(await bodyOf(pool.fetch(`/hello?${long}`)), "hello");
  });

  await t.step("its routine GOAWAY fails no upload through a proxy", async () => {
    await using gateway = await serve(proxy(new Pool(server.h2, options)), {
      hostname: HOST,
      port: 0,
    });
    await using client = new Pool(gateway.url);
    await each(300, async (n) => {
      const text = `${n},`.repeat(n % 10 ? 100 : 100_000);
      const body = new Blob([text]).stream();
      const response = await client.request(`/files/${n}`, { method: "PUT", body });
      assertEquals([response.status, await response.text()], [201, ""]);
      assertEquals(await Deno.readTextFile(`${server.dir}/files/${n}`) === text, true);
    });
  });

  await t.step("a reload between its SETTINGS and the first request fails none", async () => {
    let dials = 0;
    const connector = async ({ hostname, port }) => {
      const socket = await Deno.connect({ hostname, port });
      if (++dials > 1) return socket;
      const read = socket.read.bind(socket);
      // Its first read goes on until the old worker has said all that it will.
      return Object.assign(socket, {
        async read(buffer: Uint8Array) {
          socket.read = read;
          let size = await read(buffer);
          server.signal("SIGHUP");
          for (let count; (count = await read(buffer.subarray(size)));) size += count;
          return size;
        },
      });
    };
    await using pool = new Pool(server.h2c, { protocol: "h2", connector });
    await each(20, async () => {
      assertEquals(await bodyOf(pool.request("/hello", { method: "POST" })), "hello");
    });
    assertEquals(dials, 2);
  });
});

Deno.test("Node's answer after a GOAWAY with an error is read", async () => {
  const [port] = freePorts(1);
  const script = `
    require("node:http2").createServer().on("stream", (stream) => {
      stream.session.goaway(2, stream.id);
      stream.on("error", () => {}).respond();
      stream.end("answered");
    }).on("sessionError", () => {}).listen(${port}, "${HOST}");`;
  await using _ = await start("node", ["-e", script], port);
  await using pool = new Pool(`http://${HOST}:${port}`, { protocol: "h2" });
  for (const method of ["GET", "POST"]) {
    assertEquals(await bodyOf(pool.request("/", { method })), "answered");
  }
});
