import type { ClientSettings } from "../options.ts";
import { type Endpoint, endpointOf, type Proxy, proxyFromEnvironment } from "./proxy.ts";

/** How one origin is reached. */
export interface OriginRoute extends Endpoint {
  readonly origin: string;
  /** The value of Host. */
  readonly host: string;
  readonly settings: ClientSettings;
  readonly proxy: Proxy | undefined;
  /** The proxy, if ordinary requests are sent to it in absolute form and not through a tunnel. */
  readonly forward: Proxy | undefined;
}

export function routeTo(origin: string, settings: ClientSettings): OriginRoute {
  const url = new URL(origin);
  const endpoint = endpointOf(url);
  const direct = settings.socketPath !== undefined || settings.proxy === false;
  const proxy = direct ? undefined : settings.proxy || proxyFromEnvironment(endpoint);
  const forward = endpoint.secure || settings.protocol === "h2" ? undefined : proxy;
  return { ...endpoint, origin, host: url.host, settings, proxy, forward };
}
