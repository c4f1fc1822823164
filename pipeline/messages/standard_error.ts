/**
 * A client's errors as SDKs expect those of `fetch`. ky and p-retry retry an error named TypeError
 * whose message begins as Deno's does, and axios looks for that name and the word "fetch".
 */
import { type Key, sharedKey } from "../key.ts";
import { ClientError, type ClientErrorCode } from "./client_error.ts";

/** Gives an error the form in which the caller of `fetch` gets it. */
export type Reword = (error: unknown) => unknown;

/** For whoever fails a response's body, which `fetch` itself no longer sees. */
export const REWORD: Key<Reword | undefined> = sharedKey("reword");

// The network is not at fault, and another try would end the same way.
const PERMANENT: readonly ClientErrorCode[] = [
  "INVALID_REQUEST",
  "CLIENT_CLOSED",
  "CLIENT_DESTROYED",
  "REDIRECT_REFUSED",
  "TOO_MANY_REDIRECTS",
  "DECODING_FAILED",
  "DECODED_TOO_LARGE",
  "INTEGRITY_MISMATCH",
];

/** Renames a ClientError in place, and rewords one of the network. Others stay as they are. */
export function standardError(error: unknown): unknown {
  if (!(error instanceof ClientError) || error.name === "TypeError") return error;
  error.name = "TypeError";
  if (!PERMANENT.includes(error.code)) {
    // Deno quotes the whole URL, whose query may hold a credential.
    error.message =
      `error sending request for url (${error.origin}): fetch failed: ${error.message}`;
  }
  error.stack = error.stack?.replace(/^.*?(?=\n +at |$)/s, () => String(error));
  return error;
}
