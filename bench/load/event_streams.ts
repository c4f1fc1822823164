import type { Running } from "../servers.ts";

export interface Subscriber extends Disposable {
  /** Resolves when `word` has come `count` times in all. */
  until(word: string, count: number): Promise<void>;
}

/** Asks for the event stream of apps/work.ts, on a bare socket. */
export async function subscribe({ url }: Running): Promise<Subscriber> {
  const socket = await Deno.connect({ hostname: "127.0.0.1", port: Number(new URL(url).port) });
  await socket.write(new TextEncoder().encode("GET /events HTTP/1.1\r\nHost: a\r\n\r\n"));
  const buffer = new Uint8Array(512);
  let text = "";
  return {
    async until(word, count) {
      while (text.split(word).length <= count) {
        const size = await socket.read(buffer);
        if (size === null || /^HTTP\/1.1 [^2]/.test(text)) {
          throw new Error(`A stream failed: ${text}`);
        }
        text += new TextDecoder().decode(buffer.subarray(0, size));
      }
    },
    [Symbol.dispose]: () => socket.close(),
  };
}
