import { dirname, fromFileUrl } from "@std/path";
import { wholeBody } from "../deno/peek.ts";
import { decompress } from "../layers/content/decompress.ts";
import { tapStream, toBytes } from "../messages/body.ts";
import { copyHeaders, copyRequest, copyResponse } from "../messages/copy.ts";
import { getTrailers } from "../messages/trailers.ts";
import { type Pipe, pipeline } from "../pipeline.ts";
import { GIVEN } from "../target.ts";
import type { Layer, Target } from "../types.ts";
import { badOption, checkKeys } from "../util/options.ts";
import {
  endToEnd,
  MAX_BODY,
  readRequest,
  type RecordedRequest,
  type RecordedResponse,
  type Recording,
  toByteString,
} from "./exchange.ts";
import { formatRecording } from "./file_format.ts";
import { Redactor } from "./redactor.ts";

/** Options for {@linkcode record}. Names match in any case, with or without `-` and `_`. */
export interface RecordOptions {
  /**
   * Further names of headers, parameters and fields whose values are left out. On replay any value
   * matches there, so this also suits a timestamp or a nonce.
   */
  redact?: readonly string[];
  /** Texts that are left out wherever they stand, such as a token that is part of a path. */
  secrets?: readonly string[];
  /** Names that look like those of credentials and are not. */
  keep?: readonly string[];
}

/** An exchange that has begun. They are kept in the order of their requests. */
interface Slot {
  request: RecordedRequest;
  response?: RecordedResponse;
}

/**
 * Passes calls on to `target`, and when it is closed writes them to `file` for {@linkcode replay}.
 * Credentials are left out. It closes the target too.
 *
 * @example
 * ```ts
 * import { Pool } from "@bulkhead/http";
 * import { record } from "@bulkhead/http/testing";
 *
 * await using api = record("users.json", new Pool("https://api.example.com"));
 * console.log(await (await api.fetch("/users/1")).json());
 * ```
 */
export function record(file: string | URL, target: Target, options: RecordOptions = {}): Pipe {
  const path = pathOf(file);
  const redactor = redactorOf(options);
  const slots: Slot[] = [];
  // A decoded body can be read in the file, and searched for credentials.
  const below = pipeline().use(recorder(slots, redactor)).use(decompress()).to(target);
  const { handle, origin } = below;

  async function close(): Promise<void> {
    try {
      await below.close();
    } finally {
      const answered = slots.flatMap(({ request, response }) =>
        response ? [{ request, response }] : []
      );
      const exchanges = redactor.exchanges(answered);
      await save(path, { origin: origin && redactor.origin(origin), exchanges });
    }
  }

  const transport = { handle, origin, close, [Symbol.asyncDispose]: close, [GIVEN]: [below] };
  return pipeline().to(transport);
}

export function pathOf(file: string | URL): string {
  if (typeof file === "string" && file !== "" && !file.startsWith("file:")) return file;
  if (URL.parse(file)?.protocol === "file:") return fromFileUrl(file);
  throw badOption("file", file, "a path or a file URL");
}

function redactorOf(options: RecordOptions): Redactor {
  checkKeys("record", options, ["redact", "secrets", "keep"]);
  for (const [name, list = []] of Object.entries(options)) {
    if (Array.isArray(list) && list.every((text) => typeof text === "string" && text)) continue;
    // The value is not quoted: it may hold a credential.
    throw new TypeError(`Invalid option ${name}: wanted an array of strings that are not empty`);
  }
  return new Redactor(options.redact, options.keep, options.secrets);
}

function recorder(slots: Slot[], redactor: Redactor): Layer {
  return async function record(request, next) {
    const streamed = wholeBody(request) === undefined;
    const headers = copyHeaders(request);
    const { recorded, bytes } = await readRequest(request);
    redactor.learnUser(new URL(request.url));
    const slot: Slot = { request: recorded };
    slots.push(slot);
    const response = await next(
      streamed ? copyRequest(request, { headers, body: bytes }) : request,
    );
    if (response.status === 101) return response;
    slot.response = headOf(response);
    return await watchBody(response, slot.response);
  };
}

function headOf(response: Response): RecordedResponse {
  const { status, statusText } = response;
  const headers = copyHeaders(response);
  // Replay counts the body again, which redaction or an editor may have changed.
  if (wholeBody(response) !== null) headers.delete("content-length");
  const fields = endToEnd(headers);
  return { status, statusText, headers: fields, body: "", trailers: [], incomplete: true };
}

/** The caller gets the body as it comes, and the recording as much of it as the caller reads. */
async function watchBody(response: Response, recorded: RecordedResponse): Promise<Response> {
  const add = (chunk: Uint8Array) => {
    if (recorded.body.length + chunk.length > MAX_BODY) {
      throw new RangeError(`Cannot record a response: its body exceeds ${MAX_BODY} bytes`);
    }
    recorded.body += toByteString(chunk);
  };
  const end = async () => {
    recorded.incomplete = false;
    recorded.trailers = [...await getTrailers(response)];
  };
  const whole = wholeBody(response);
  if (whole !== undefined) {
    add(toBytes(whole ?? ""));
    await end();
    return response;
  }
  const body = tapStream(response.body!, {
    chunk: add,
    // Trailers that fail are the caller's to hear of.
    end: ({ state }) => void (state === "ended" && end().catch(() => {})),
  });
  return copyResponse(response, { body });
}

async function save(path: string, recording: Recording): Promise<void> {
  // A run that reached no server must not wipe out a good recording.
  const exists = () => Deno.stat(path).then(() => true, () => false);
  if (recording.exchanges.length === 0 && await exists()) return;
  await Deno.mkdir(dirname(path), { recursive: true });
  await Deno.writeTextFile(path, formatRecording(recording));
}
