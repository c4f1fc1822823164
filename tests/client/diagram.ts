/** Draws the Client's lifecycle from its table. Run it to bring docs/client.md up to date. */
import { TRANSITIONS } from "../../client/states.ts";

export const MANUAL = new URL("../../docs/client.md", import.meta.url);

export function diagram(): string {
  const arrows = new Map<string, string[]>();
  const add = (from: string, to: string, label: string) => {
    const arrow = `${from.replace("processing.", "")} --> ${to.replace("processing.", "")}`;
    arrows.set(arrow, [...arrows.get(arrow) ?? [], label]);
  };
  for (const [from, moves] of Object.entries(TRANSITIONS)) {
    for (const [move, next] of Object.entries(moves)) {
      if (typeof next === "string") add(from, next, move);
      else for (const [when, to] of Object.entries(next)) add(from, to, `${move} (${when})`);
    }
  }
  const names = Object.keys(TRANSITIONS).filter((state) => state.includes("."))
    .map((state) => `state "${state}" as ${state.split(".")[1]}`);
  const lines = [...arrows].map(([arrow, labels]) => `${arrow}: ${labels.join(", ")}`);
  const body = [...names, "[*] --> idle", ...lines].map((line) => `  ${line}\n`).join("");
  return "```mermaid\nstateDiagram-v2\n" + body + "```";
}

if (import.meta.main) {
  const text = await Deno.readTextFile(MANUAL);
  await Deno.writeTextFile(MANUAL, text.replace(/```mermaid[^`]*```/, diagram()));
}
