/** Header fields that several layers read or write. */
import type { Context } from "../context.ts";
import type { Flow } from "../flow.ts";
import { editHeaders } from "./copy.ts";

// RFC 9110 §7.6.1, and §11.7 for the Proxy- fields.
export const HOP_BY_HOP: readonly string[] = [
  "connection",
  "keep-alive",
  "proxy-authenticate",
  "proxy-authentication-info",
  "proxy-authorization",
  "proxy-connection",
  "te",
  "transfer-encoding",
  "upgrade",
];

/** The members of a list of tokens (RFC 9110 §5.6.1), in lower case. */
export function tokens(value: string | null | undefined): string[] {
  return value ? value.toLowerCase().split(",").map((token) => token.trim()).filter(Boolean) : [];
}

/** The members of a list such as Accept, in their order, each with its weight (RFC 9110 §12.4.2). */
export function weightsOf(field: string | null): Map<string, number> {
  return new Map(
    tokens(field).map((member) => {
      const [name, ...parameters] = member.split(";").map((part) => part.trim());
      return [name!, Number(parameters.find((part) => part.startsWith("q="))?.slice(2) ?? 1)];
    }),
  );
}

export function addVary(headers: Headers, name: string): void {
  const present = tokens(headers.get("vary"));
  if (!present.includes("*") && !present.includes(name.toLowerCase())) headers.append("vary", name);
}

const DATE = /^[a-z]{3,9}, \d\d[ -][a-z]{3}[ -]\d{2,4} \d\d:\d\d:\d\d GMT$/i;
const ASCTIME = /^[a-z]{3} [a-z]{3} [ \d]\d \d\d:\d\d:\d\d \d{4}$/i;

/** One of the three forms of RFC 9110 §5.6.7, or NaN. `Date.parse` alone takes "1" for a date. */
export function httpDate(value: string | null): number {
  if (value === null) return NaN;
  if (DATE.test(value)) return Date.parse(value.replace(/(?<=-)\d\d(?= )/, fullYear));
  return ASCTIME.test(value) ? Date.parse(`${value} GMT`) : NaN;
}

/** The latest year that ends in these digits and is at most 50 years away. */
function fullYear(digits: string): string {
  const latest = new Date().getUTCFullYear() + 50;
  return String(latest - (latest - Number(digits)) % 100);
}

/** Edits the headers of the response, or of the one that the server will make of a thrown error. */
export function decorate(
  pending: Promise<Response>,
  context: Context,
  edit: (headers: Headers) => void,
): Promise<Response> {
  const flow = context as Flow;
  return pending.then((response) => {
    if (response instanceof Response) return editHeaders(response, edit);
    // The server refuses it, and names what the handler returned.
    flow.onErrorResponse(edit);
    return response;
  }, (error) => {
    flow.onErrorResponse(edit);
    throw error;
  });
}
