import { FLAME_SCRIPT } from "./flame_script.ts";

/** Runs in the browser. Whatever comes from the server goes into the page as text nodes only. */
export const SCRIPT = `${FLAME_SCRIPT}
const POLL_MS = 500;
const SLOW_MS = 1000;
const STATES = { impaired: "cannot start Workers" };
const LANES = { shared: "shares Workers", exclusive: "own Worker" };
const ISOLATIONS = {
  exclusive: "a Worker for each request",
  fresh: "a new Worker for each request",
  shared: "requests share Workers",
  single: "one Worker, and never a second",
  auto: "only routes that block get their own Workers",
};
const BACKENDS = { thread: "threads", process: "processes" };
const $ = (id) => document.getElementById(id);
/** The key of the route whose sample is open, and which sample has been drawn. */
let opened = "", drawn = "";
/** Replacing the routes' table in the middle of a click would lose the click. */
let isPressed = false;

function el(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

function shape(tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

const count = (n) => n.toLocaleString("en");
const short = (n) => n.toLocaleString("en", { notation: "compact" });
const sum = (list, key) => list.reduce((total, item) => total + item[key], 0);
const tone = (ms) => ms >= SLOW_MS ? "slow" : "busy";
const label = (text) => Object.assign(el("p", "label", text), { title: text });

function time(ms) {
  if (ms === null) return "–";
  if (ms < 1000) return (ms < 10 ? +ms.toFixed(ms < 1 ? 2 : 1) : Math.round(ms)) + " ms";
  if (ms < 1e5) return +(ms / 1000).toFixed(1) + " s";
  if (ms < 6e6) return Math.round(ms / 6e4) + " min";
  return ms < 1.8e8 ? Math.round(ms / 3.6e6) + " h" : Math.round(ms / 8.64e7) + " days";
}

/** "ticks" are evenly spaced values from the bottom, and "scale" gives a value's height from 0 to 1. */
function plot(svg, lines, ticks, scale, format) {
  const { width, height } = svg.getBoundingClientRect();
  const left = 50, top = 6, bottom = height - 18;
  const x = (at) => left + at * (width - left) / (lines[0].values.length - 1);
  const y = (value) => bottom - (bottom - top) * scale(value);
  const parts = ticks.flatMap((tick) => [
    shape("line", { x1: left, x2: width, y1: y(tick), y2: y(tick) }),
    shape("text", { x: left - 8, y: y(tick) + 4, "text-anchor": "end" }, format(tick)),
  ]);
  [["2 min ago", "start"], ["1 min ago", "middle"], ["now", "end"]].forEach(([text, anchor], at) => {
    parts.push(shape("text", { x: left + at * (width - left) / 2, y: height, "text-anchor": anchor }, text));
  });
  for (const { values, color, filled } of lines) {
    const d = values.map((value, at) =>
      value === null ? "" : ((values[at - 1] ?? null) === null ? "M" : "L") + x(at) + " " + y(value) + "h0"
    ).join("");
    if (filled) parts.push(shape("path", { class: "area " + color, d: d + "V" + bottom + "H" + left }));
    parts.push(shape("path", { class: color, d }));
  }
  svg.replaceChildren(...parts);
}

function plots(timeline) {
  const of = (key) => timeline.map((point) => point[key]);
  const half = Math.max(...of("count"), 2) / 2;
  const unit = 10 ** Math.floor(Math.log10(half));
  const step = Math.ceil(half / unit) * unit;
  const errors = of("errors").map((n, at, all) => n || all[at - 1] || all[at + 1] ? n : null);
  plot($("throughput"), [
    { values: of("count"), color: "first", filled: true },
    { values: errors, color: "bad" },
  ], [0, step, 2 * step], (n) => n / (2 * step), short);

  const seen = [...of("p50"), ...of("p99")].filter(Boolean).map(Math.log10);
  const low = Math.floor(Math.min(...seen, 0)), high = Math.ceil(Math.max(...seen, 1));
  const decades = Array.from({ length: high - low + 1 }, (_, at) => 10 ** (low + at));
  plot($("latency"), [
    { values: of("p99"), color: "second" },
    { values: of("p50"), color: "first" },
  ], decades, (ms) => (Math.log10(ms) - low) / (high - low), time);
}

function rows(target, groups, empty) {
  const most = Math.max(SLOW_MS, ...groups.map((group) => group.longest));
  const nodes = groups.map((group) => {
    const bar = el("div", "bar");
    bar.style.width = 100 * group.longest / most + "%";
    const times = el("span", "muted", "× " + count(group.count));
    return el("div", "row " + tone(group.longest), label(group.label), times, bar, el("span", "time", time(group.longest)));
  });
  target.replaceChildren(...nodes.length > 0 ? nodes : [el("p", "muted", empty)]);
}

function worker({ id, state, load, served, oldest }) {
  const notes = ["#" + id, count(served) + " served"];
  if (load > 1) notes.push(count(load) + " open");
  if (oldest && state !== "busy") notes.push(state);
  return el("div", "worker " + (oldest ? tone(oldest.longest) : state),
    el("p", "", el("span", "muted", notes.join(" · ")), el("span", "time", oldest ? time(oldest.longest) : "")),
    label(oldest?.label ?? (state === "stuck" ? "cannot be stopped" : state)));
}

function pool({ name, old, isolation, backend, max, workers, queued }) {
  const about = [ISOLATIONS[isolation], workers.length + " of at most " + max + " " + BACKENDS[backend]];
  const title = el("h2", "", name, el("small", "", about.join(" · ")));
  if (old) title.append(el("span", "pill draining", "old code"));
  if (queued > 0) title.append(el("span", "pill slow", count(queued) + " waiting"));
  return el("section", "pool", title, el("div", "workers", ...workers.map(worker)));
}

function table(title, head, body) {
  if (body.length === 0) return [];
  const line = (tag) => (cells) => el("tr", "", ...cells.map((cell) => el(tag, "", cell)));
  return [el("section", "", el("h2", "", title), el("table", "", line("th")(head), ...body.map(line("td"))))];
}

function opener({ key, hottest }) {
  if (!hottest) return "–";
  const button = el("button", "label", hottest.name, " ", el("span", "muted", fileOf(hottest.at)));
  button.setAttribute("aria-expanded", key === opened);
  return Object.assign(button, { value: key, title: hottest.at, onclick: () => opened = key === opened ? "" : key });
}

function routes(state) {
  const named = (pool, route) => state.pools.length > 1 ? route + " in " + pool : route;
  const marked = (color, text) => el("span", "time " + color, text);
  const focused = document.activeElement.value;
  if (!isPressed) $("routes").replaceChildren(...table(
    "Routes",
    ["route", "lane", "requests/s", "p99 latency", "blocking per second", "open", "Workers held", "crashes", "hottest function"],
    state.routes.map((route) => [
      el("span", "", named(route.pool, route.route), ...route.overloaded ? [" ", el("span", "pill bad", "overloaded")] : []),
      LANES[route.lane],
      route.rate.toLocaleString("en", { maximumSignificantDigits: 3 }),
      time(route.p99),
      route.blocking > 0 ? marked("slow", time(route.blocking)) : "–",
      count(route.open),
      count(route.workers),
      route.crashes > 0 ? marked("bad", count(route.crashes)) : "0",
      opener(route),
    ]),
  ));
  [...$("routes").querySelectorAll("button")].find(({ value }) => value === focused)?.focus({ preventScroll: true });
  const open = state.routes.find(({ sample }) => sample);
  const wanted = open ? open.key + " " + open.sample.time : "";
  if (wanted !== drawn) {
    $("sample").replaceChildren(...open ? [sampleView(named(open.pool, open.route), open.sample, state.folder)] : []);
    $("sample").scrollIntoView({ block: "nearest" });
  }
  drawn = wanted;
  $("errors").replaceChildren(...table(
    "Latest errors",
    ["route", "time", "message", "times"],
    state.errors.map((error) => [
      named(error.pool, error.route ?? "no request"),
      new Date(error.time).toLocaleString("sv"),
      error.message,
      count(error.count),
    ]),
  ));
}

function show(state) {
  const { pools, timeline } = state;
  const last = timeline.at(-1);
  $("about").textContent = [state.url, "up " + time(state.uptime), Math.round(state.memory / 2 ** 20) + " MB"].join(" · ");
  $("failure").hidden = !state.reloadFailure;
  $("failure").textContent = "The last reload failed: " + state.reloadFailure;
  const counted = (name, key, color) => [name, count(sum(pools, key)), sum(pools, key) > 0 ? color : ""];
  $("figures").replaceChildren(...[
    ["Responses/s", count(last.count)],
    ["p99 latency", time(last.p99)],
    ["Open requests", count(state.inFlight)],
    ["Workers busy", sum(pools, "busy") + " of " + pools.flatMap((pool) => pool.workers).length],
    counted("Waiting", "queued", "slow"),
    counted("Overloaded", "overloaded", "bad"),
    ["Refused", count(state.refused), state.refused > 0 ? "slow" : ""],
    counted("Crashes", "crashes", "bad"),
    counted("Stuck threads", "writtenOff", "bad"),
  ].map(([name, value, color = ""]) => el("div", "", el("dt", "", name), el("dd", color, value))));
  plots(timeline);
  $("warnings").replaceChildren(...state.warnings.map((text) =>
    el("section", "", el("h2", "", el("span", "pill slow", "State in memory")), el("p", "", text))
  ));
  routes(state);
  rows($("running"), state.running, "No Worker has a request.");
  rows($("queue"), pools.flatMap((pool) => pool.queue).sort((a, b) => b.longest - a.longest), "Nothing is waiting.");
  $("pools").replaceChildren(...pools.map(pool));
  const counts = ["connected", "free", "running", "queued"];
  $("more").replaceChildren(
    ...table("Client pools", ["origin", ...counts], state.clients.map((client) => [client.name, ...counts.map((key) => client[key])])),
    ...table("Plugins", ["status", "value"], state.status),
  );
}

async function poll() {
  let state;
  try {
    state = await (await fetch("state?open=" + encodeURIComponent(opened), { signal: AbortSignal.timeout(5000) })).json();
  } catch {}
  setTimeout(poll, document.hidden ? 10 * POLL_MS : POLL_MS);
  const word = state?.state ?? "unreachable";
  const textContent = STATES[word] ?? word;
  if ($("state").textContent !== textContent) Object.assign($("state"), { className: "pill " + word, textContent });
  document.body.classList.toggle("stale", !state);
  if (state) show(state);
}

$("routes").addEventListener("pointerdown", () => isPressed = true);
for (const end of ["pointerup", "pointercancel"]) addEventListener(end, () => isPressed = false);
poll();
`;
