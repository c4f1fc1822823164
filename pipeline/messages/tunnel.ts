import { type Key, sharedKey } from "../key.ts";

/**
 * Lets a client's `handle` switch protocols, which a Response alone cannot express. If the flow has
 * this function and the request an Upgrade field, the client answers a 101 with that Response, and
 * first gives the socket to the function. Any other status is an ordinary response.
 */
export const TAKE_TUNNEL: Key<((socket: Deno.Conn) => void) | undefined> = sharedKey("takeTunnel");
