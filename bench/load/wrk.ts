/** wrk and h2load, with their results checked. */
import type { Running } from "../servers.ts";
import { flag } from "./report.ts";
import { cpuTime } from "./usage.ts";

export interface Load {
  connections: number;
  /** Posted as JSON. */
  body?: string;
  /** What every response must be. */
  expect?: string;
  seconds?: number;
  /** Requests have these as their Cookie header, in turn. */
  cookies?: string[];
}

export interface Result {
  requests: number;
  rate: number;
  /** In microseconds. */
  p50: number;
  p99: number;
}

export const SECONDS = flag("seconds", 3);

async function run(command: string, args: string[]): Promise<string> {
  const { stdout, stderr, success } = await new Deno.Command(command, { args }).output();
  if (!success) throw new Error(`${command} failed: ${new TextDecoder().decode(stderr)}`);
  return new TextDecoder().decode(stdout);
}

function inTurn(cookies: string[]): string {
  return `local requests, at = {}, 0
    function init()
      for i, cookie in ipairs({ "${cookies.join('", "')}" }) do
        requests[i] = wrk.format(nil, nil, { Host = wrk.host, Cookie = cookie })
      end
    end
    function request() at = at % #requests + 1; return requests[at] end`;
}

/** With `expect` it reads every body, which slows it. Otherwise it checks statuses and sockets. */
export async function wrk(
  url: string,
  { connections, body, expect, cookies, seconds = SECONDS }: Load,
): Promise<Result> {
  const script = await Deno.makeTempFile({ suffix: ".lua" });
  await Deno.writeTextFile(
    script,
    `
    ${
      body
        ? `wrk.method = "POST"; wrk.body = [[${body}]]; wrk.headers["content-type"] = "application/json"`
        : ""
    }
    ${
      expect
        ? `function response(_, _, body) if body ~= [[${expect}]] then os.exit(1) end end`
        : ""
    }
    ${cookies ? inTurn(cookies) : ""}
    function done(summary, latency)
      local e = summary.errors
      print(string.format("RESULT %d %f %d %d %d", summary.requests, summary.requests / summary.duration * 1e6,
        latency:percentile(50), latency:percentile(99), e.connect + e.read + e.write + e.status + e.timeout))
    end`,
  );
  try {
    const args = [
      "-t1",
      `-c${connections}`,
      `-d${seconds}s`,
      "--timeout",
      "10s",
      "-s",
      script,
      url,
    ];
    const output = await run("wrk", args);
    const [requests, rate, p50, p99, errors] = /RESULT (.*)/.exec(output)![1]!.split(" ").map(
      Number,
    );
    if (errors !== 0 || !rate) throw new Error(`wrk saw errors:\n${output}`);
    return { requests: requests!, rate, p50: p50!, p99: p99! };
  } finally {
    await Deno.remove(script);
  }
}

/** A warm-up in which every body is checked. */
export async function warmUp(url: string, load: Load): Promise<void> {
  await wrk(url, { expect: "hello", ...load, seconds: 2 });
  // This waits behind what the warm-up left queued.
  await (await fetch(url)).bytes();
}

/** A warm-up, and then the measurement, with the server's CPU time for each request. */
export async function measure(
  server: Running,
  path: string,
  load: Load,
): Promise<Result & { cpu: number }> {
  await warmUp(server.url + path, load);
  const before = cpuTime(server);
  const result = await wrk(server.url + path, { ...load, expect: undefined });
  return { ...result, cpu: (cpuTime(server) - before) / result.requests };
}

/** Requests a second over h2c: 8 connections of 8 streams. */
export async function h2load(url: string): Promise<number> {
  const output = await run("h2load", ["-c8", "-m8", `-D${SECONDS}`, "--warm-up-time=2", url]);
  if (!/ 0 failed, 0 errored/.test(output) || !/ 0 3xx, 0 4xx, 0 5xx/.test(output)) {
    throw new Error(`h2load saw errors:\n${output}`);
  }
  return Number(/finished in .*?, ([\d.]+) req\/s/.exec(output)![1]);
}
