import type { ClientSettings } from "../options.ts";
import {
  type Endpoint,
  endpointOf,
  type HttpProxy,
  type Proxy,
  proxyFromEnvironment,
} from "./proxy.ts";

/** How one origin is reached. */
export interface OriginRoute extends Endpoint {
  readonly origin: string;
  /** The value of Host. */
  readonly host: string;
  /** The one address of its host name to connect to, if a BalancedPool has chosen it. */
  readonly address: string | undefined;
  readonly settings: ClientSettings;
  readonly proxy: Proxy | undefined;
  /** The proxy, if ordinary requests are sent to it in absolute form and not through a tunnel. */
  readonly forward: HttpProxy | undefined;
}

export function routeTo(origin: string, settings: ClientSettings): OriginRoute {
  const url = new URL(origin);
  const endpoint = endpointOf(url);
  const direct = settings.socketPath !== undefined || settings.proxy === false;
  const proxy = direct
    ? undefined
    : settings.proxy || proxyFromEnvironment(endpoint, settings.proxyHeaders);
  const forwards = proxy?.kind === "http" && !endpoint.secure && settings.protocol !== "h2";
  const forward = forwards ? proxy : undefined;
  return { ...endpoint, origin, host: url.host, address: undefined, settings, proxy, forward };
}

/** The same origin at one address. Only a tunnel keeps a proxy from choosing another. */
export function routeAt(route: OriginRoute, address: string): OriginRoute {
  return { ...route, address, forward: undefined };
}
