/** The part of the page's script that draws a route's sample. It uses `el` and `time` of the rest. */
export const FLAME_SCRIPT = `
const fileOf = (at) => at.split(/[\\\\/]/).at(-1);
const percent = (ms, total) => Math.round(100 * ms / total) + "%";

/** One function's box, over those of the functions that it called. */
function flame(call, within, total) {
  const box = el("p", call.isOwn ? "slow" : "", call.name, " ", el("span", "muted", fileOf(call.at)));
  box.title = [call.name, call.at, time(call.ms) + ", " + percent(call.ms, total)].filter(Boolean).join("\\n");
  const node = el("div", "call", box, flames(call.calls, call.ms, total));
  node.style.width = 100 * call.ms / within + "%";
  return node;
}

function flames(calls, within, total) {
  return el("div", "calls", ...calls.map((call) => flame(call, within, total)));
}

function sampleView(name, { time: taken, ms, hottest, calls }, folder) {
  const about = time(ms) + " of code, sampled at " + new Date(taken).toLocaleString("sv");
  const named = ({ name, at }) => [name, " ", el("span", "muted", at.startsWith(folder) ? at.slice(folder.length) : at)];
  const hot = hottest.map((one) => el("li", "",
    el("span", "time slow", percent(one.ms, ms)),
    el("span", "", ...named(one), ...one.caller ? [" called from ", ...named(one.caller)] : [])));
  const graph = el("div", "flame", flames(calls, ms, ms));
  graph.setAttribute("role", "img");
  graph.setAttribute("aria-label", "Flame graph of " + name);
  const title = el("h2", "", name, el("small", "", about),
    el("span", "key slow", "the app"), el("span", "key", "packages and Deno"));
  return el("section", "", title, el("ol", "hottest", ...hot), graph);
}
`;
