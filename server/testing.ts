/**
 * Tests without a network: the real server behind a listener in memory, and recordings that stand
 * in for the services that an app calls.
 *
 * @module
 */
import { setTrailers, trailerSource } from "../pipeline/messages/trailers.ts";
import type { Target } from "../pipeline/types.ts";
import { MemoryListener } from "./listener/adapters/memory.ts";
import { type AppOptions, checkAppOptions } from "./options.ts";
import type { Server } from "./listener/server.ts";
import { startServer } from "./start_server.ts";

export { record, type RecordOptions } from "../pipeline/recording/record.ts";
export { replay } from "../pipeline/recording/replay.ts";

/** What {@linkcode MemoryServer.fetch} takes. */
export interface MemoryRequestInit extends RequestInit {
  /** Gets the status and fields of each 1xx head, such as a 103. */
  onInformational?(status: number, headers: Headers): void;
}

/** A server whose clients are function calls. */
export interface MemoryServer extends Server {
  /** Sends one request, to a URL or a path. Redirects are not followed, and nothing is decoded. */
  fetch(input: RequestInfo | URL, init?: MemoryRequestInit): Promise<Response>;
  /** Opens a WebSocket, to a URL or a path. */
  webSocket(url: string | URL, protocols?: string | string[]): WebSocket;
}

/**
 * Serves an app as `serve` does, with the same limits, Workers and drain, but in memory.
 *
 * @example
 * ```ts
 * import { serveInMemory } from "@bulkhead/http/testing";
 *
 * await using server = await serveInMemory(new URL("./app.ts", import.meta.url));
 * console.log(await (await server.fetch("/users/1")).json());
 * ```
 */
export async function serveInMemory(
  app: Target | string | URL,
  options: AppOptions = {},
): Promise<MemoryServer> {
  let listener: MemoryListener;
  const settings = checkAppOptions("serveInMemory", options);
  const server = await startServer(
    app,
    settings,
    "http",
    (accept) => listener = new MemoryListener(accept),
  );
  return Object.assign(server, {
    async fetch(input: RequestInfo | URL, init: MemoryRequestInit = {}) {
      const request = new Request(
        input instanceof Request ? input : new URL(input, server.url),
        init,
      );
      const trailers = input instanceof Request && trailerSource(input);
      if (trailers) setTrailers(request, trailers);
      // The copy's own signal is only weakly tied to the caller's.
      const signal = init.signal ?? (input instanceof Request ? input : request).signal;
      return await listener.send(
        request,
        signal,
        (headers) => init.onInformational?.(103, headers),
      );
    },
    webSocket(url: string | URL, protocols: string | string[] = []) {
      return listener.webSocket(
        new URL(String(url).replace(/^ws/, "http"), server.url),
        [protocols].flat(),
      );
    },
  });
}
