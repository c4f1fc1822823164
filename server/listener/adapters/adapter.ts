/** All that a server knows of what listens for it. */
import type { RequestLine } from "../../../pipeline/deno/request.ts";
import type { TrailerSource } from "../../../pipeline/messages/trailers.ts";
import type { Logger } from "../../wire/log.ts";
import type { SocketEnd, Upgrade } from "../../wire/socket.ts";

/** One request as it came in. */
export interface IncomingRequest extends RequestLine {
  /** As it was sent, until admission puts the canonical URL in its place. */
  url: string;
  /** Whole if it has all come with the head. The server takes over a stream's chunks. */
  readonly body: Uint8Array | ReadableStream<Uint8Array> | null;
  readonly remoteAddr: Deno.Addr;
  /** The `Feature`s that can reach this client. */
  readonly features: number;
  /** Whether it is done with the array of a response's chunk when it asks for the next. */
  readonly copies?: boolean;
  readonly trailers?: TrailerSource | undefined;
  /** Calls `gone` if the client has left or leaves. It may also call it after the response. */
  watch(gone: () => void): void;
  /** Asked before a streamed response is given. Settles when that has left, or never will. */
  sent?(): Promise<unknown>;
  /** Called when the response is over, or has been given up. */
  finish?(): void;
  /** With Feature.EarlyHints. */
  earlyHints?(headers: Headers): void;
  /** With Feature.WebSocket. The response is the one to answer with, at once. */
  upgrade?(upgrade: Upgrade, headers: Headers, closed: () => void): Upgraded;
}

export interface Upgraded {
  response: Response;
  client: SocketEnd;
}

/** Never throws or rejects. An adapter cuts the connection if the response's body fails. */
export type Accept = (incoming: IncomingRequest) => Response | Promise<Response>;

export interface ListenOptions {
  hostname: string;
  port: number;
  path: string | undefined;
  socketMode: number | undefined;
  cert: string | undefined;
  key: string | undefined;
  reusePort: boolean;
  tcpBacklog: number;
  headersTimeout: number;
  logger: Logger;
}

export function setSocketMode({ path, socketMode }: ListenOptions): void {
  if (path !== undefined && socketMode !== undefined) Deno.chmodSync(path, socketMode);
}

export interface Listener {
  readonly addr: Deno.Addr;
  /** Gives new connections another certificate. Those that are open stay. */
  renew?(pair: { cert: string; key: string }): void;
  /** Stops listening, and cuts every connection. */
  close(): Promise<void>;
}
