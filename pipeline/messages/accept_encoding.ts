/**
 * Accept-Encoding (RFC 9110 §12.5.3). Not @std's acceptsEncodings, which gives only one coding, knows
 * a weight only in lower case, and always breaks a tie by the client's order.
 */
import { weightsOf } from "./fields.ts";

/**
 * Those of `offered` that the client likes at least as well as no coding, the best first. `ties` says
 * whose order decides between equal weights: the field's, or that of `offered`.
 */
export function preferredCodings(
  field: string | null,
  offered: readonly string[],
  ties: "client" | "server",
): string[] {
  const weights = weightsOf(field);
  const weight = (name: string) => weights.get(name) ?? weights.get("*") ?? 0;
  const named = ties === "client" ? [...weights.keys()] : [];
  // A coding that is named goes before those that "*" stands for.
  const place = (name: string) => named.includes(name) ? named.indexOf(name) : named.length;
  const ranked = [...offered, "identity"].filter((name) => weight(name) > 0)
    .sort((a, b) => weight(b) - weight(a) || place(a) - place(b));
  return ranked.includes("identity") ? ranked.slice(0, ranked.indexOf("identity")) : ranked;
}
