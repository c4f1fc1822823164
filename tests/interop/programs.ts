/** Other people's servers, each started on free loopback ports for one test or benchmark. */
import { delay } from "@std/async/delay";
import { type Certificates, certificates } from "../support/certificates.ts";

const HOST = "127.0.0.1";

/** A running program. Disposing of it ends it. */
export interface Program extends AsyncDisposable {
  readonly pid: number;
  signal(name: Deno.Signal): void;
}

/** Ports that nothing listens on at the moment. */
export function freePorts(count: number): number[] {
  const listeners = Array.from({ length: count }, () => Deno.listen({ hostname: HOST, port: 0 }));
  return listeners.map((listener) => (listener.close(), listener.addr.port));
}

/** Starts a command, and resolves once it accepts connections on `port`. */
export async function start(command: string, args: string[], port: number): Promise<Program> {
  // Debian keeps daemons outside an ordinary user's PATH.
  const env = { PATH: `${Deno.env.get("PATH")}:/usr/sbin` };
  const child = new Deno.Command(command, {
    args,
    env,
    stdin: "null",
    stdout: "null",
    stderr: "piped",
  })
    .spawn();
  const log = new Response(child.stderr).text();
  let running = true;
  const ended = child.status.then(() => running = false);
  const stop = async () => {
    if (running) child.kill("SIGTERM");
    await Promise.all([ended, log]);
  };
  for (const limit = Date.now() + 20_000; running && Date.now() < limit;) {
    try {
      (await Deno.connect({ hostname: HOST, port })).close();
      return { pid: child.pid, signal: (name) => child.kill(name), [Symbol.asyncDispose]: stop };
    } catch {
      await delay(10);
    }
  }
  await stop();
  throw new Error(`${command} did not listen on port ${port}:\n${await log}`);
}

/** Starts a program whose files are in a folder of its own, which goes when it does. */
async function inFolder<T>(run: (dir: string) => Promise<Program & T>) {
  const dir = await Deno.makeTempDir({ prefix: "bulkhead-" });
  const remove = () => Deno.remove(dir, { recursive: true });
  // A daemon started by root reads its files as another user.
  await Deno.chmod(dir, 0o777);
  const program = await run(dir).catch(async (error) => {
    await remove();
    throw error;
  });
  const stop = () => Promise.resolve(program[Symbol.asyncDispose]()).then(remove);
  return { ...program, dir, [Symbol.asyncDispose]: stop };
}

/** The origins of one nginx. `mutual` wants a client certificate, and `tls` offers no HTTP/2. */
export type NginxOrigins = Record<"plain" | "h2c" | "tls" | "h2" | "mutual", string>;

/**
 * One nginx worker that serves the same site in five ways. `site` holds the directives of its
 * `server` blocks, whose root is the returned `dir`.
 */
export function nginx(site: string) {
  return inFolder<NginxOrigins & { certs: Certificates }>(async (dir) => {
    const certs = await certificates();
    const [plain, h2c, tls, h2, mutual] = freePorts(5);
    for (const name of ["ca", "cert", "key"] as const) {
      await Deno.writeTextFile(`${dir}/${name}.pem`, certs[name]);
    }
    const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
    await Deno.writeTextFile(
      `${dir}/nginx.conf`,
      `daemon off; worker_processes 1; pid ${dir}/pid; error_log stderr crit;
      events { worker_connections 4096; }
      http {
        access_log off; root ${dir}; sendfile on; keepalive_requests 1000000000;
        ${temporary.map((name) => `${name}_temp_path ${dir}/${name};`).join(" ")}
        ssl_certificate ${dir}/cert.pem; ssl_certificate_key ${dir}/key.pem;
        ssl_protocols TLSv1.2 TLSv1.3; ssl_client_certificate ${dir}/ca.pem;
        server { listen ${HOST}:${plain}; listen ${HOST}:${tls} ssl; ${site} }
        server { listen ${HOST}:${h2c} http2; listen ${HOST}:${h2} ssl http2; ${site} }
        server { listen ${HOST}:${mutual} ssl http2; ssl_verify_client on; ${site} }
      }`,
    );
    return {
      ...await start("nginx", ["-e", "stderr", "-p", dir, "-c", "nginx.conf"], mutual!),
      certs,
      plain: `http://${HOST}:${plain}`,
      h2c: `http://${HOST}:${h2c}`,
      tls: `https://${HOST}:${tls}`,
      h2: `https://${HOST}:${h2}`,
      mutual: `https://${HOST}:${mutual}`,
    };
  });
}

/** A forward proxy. `config` holds further lines, such as `BasicAuth user password`. */
export function tinyproxy(config = "") {
  return inFolder<{ origin: string }>(async (dir) => {
    const [port] = freePorts(1) as [number];
    const file = `${dir}/tinyproxy.conf`;
    await Deno.writeTextFile(file, `Listen ${HOST}\nPort ${port}\nLogLevel Critical\n${config}\n`);
    return {
      ...await start("tinyproxy", ["-d", "-c", file], port),
      origin: `http://${HOST}:${port}`,
    };
  });
}

/** A SOCKS5 proxy that wants the user "me" with the password "secret". */
export async function microsocks(): Promise<Program & { host: string }> {
  const [port] = freePorts(1) as [number];
  const args = ["-i", HOST, "-p", String(port), "-u", "me", "-P", "secret"];
  return { ...await start("microsocks", args, port), host: `${HOST}:${port}` };
}
