import { InvalidRequestError, invalidRequest, messageOf } from "../pipeline/client_error.ts";
import { type ContextInit, Flow } from "../pipeline/context.ts";
import { CALL_INIT, type CallInit, createFetch, type Fetch } from "../pipeline/fetch.ts";
import { REDIRECTED_TO } from "../pipeline/layers/redirects.ts";
import { show } from "../pipeline/options.ts";
import type { Transport } from "../pipeline/types.ts";
import { isServeInfo } from "../pipeline/unserved.ts";
import { callOf, callTo } from "./call.ts";
import { ClientEvents } from "./events.ts";
import { type Build, Intake } from "./intake.ts";
import { checkOrigin, type Settings } from "./options.ts";
import type {
  ClientStats,
  Destination,
  DispatchHandler,
  DispatchOptions,
  Duplex,
  Tunnel,
} from "./types.ts";
