/** Reduces a profile in V8's format to what a log line and a small flame graph show. */
import type { Profiler, Runtime } from "node:inspector";
import type { Call, HotFunction, Profile } from "../../wire/profile.ts";
import { isBuiltIn, SourceLocator } from "./source_locator.ts";

const HOTTEST = { count: 5, leastShare: 0.05 };
const GRAPH = { calls: 200, leastShare: 0.01 };
/** A package's function that spends this share of its time in one call is left out of the graph. */
const PASSES_ON = 0.95;
/** The time in which no code ran. */
const IDLE = /^\((idle|program)\)$/;
/** What bundlers load a module with: Turbopack, webpack and esbuild. */
const LOADER = /^(instantiateModule|__webpack_require__|__require)$/;
/** The folders of the code that runs a request in a Worker. */
const OURS = ["../../", "../../../pipeline/deno/", "../../../pipeline/target."].map((path) =>
  new URL(path, import.meta.url).href
);

/** One function on one path of calls. No function is on a path twice. */
interface Branch {
  readonly frame: Runtime.CallFrame;
  readonly key: string;
  readonly parent: Branch | undefined;
  readonly children: Map<string, Branch>;
  self: number;
  total: number;
}

export function summarize(profile: Profiler.Profile): Profile {
  const locator = new SourceLocator();
  const [root, ...branches] = grow(profile) as [Branch, ...Branch[]];
  for (const branch of branches.toReversed()) branch.parent!.total += branch.total += branch.self;
  const totals = branches.map(({ total }) => total).sort((a, b) => b - a);
  const least = Math.max(root.total * GRAPH.leastShare, totals[GRAPH.calls] ?? 0);
  const callsOf = ({ children }: Branch): Call[] =>
    [...children.values()].filter(({ total }) => total > least).flatMap((branch) => {
      const call = { ...locator.find(branch.frame), ms: branch.total, calls: callsOf(branch) };
      const passesOn = !call.isOwn && (call.calls[0]?.ms ?? 0) >= call.ms * PASSES_ON;
      return passesOn ? call.calls : [call];
    }).sort((a, b) => b.ms - a.ms);
  return { ms: root.total, hottest: hottest(branches, root.total, locator), calls: callsOf(root) };
}

/** Every branch, each after its parent. Of Deno's own frames it keeps those that other code called. */
function grow({ nodes, samples = [], timeDeltas = [] }: Profiler.Profile): Branch[] {
  const byId = new Map(nodes.map((node) => [node.id, node]));
  const times = new Map<number, number>();
  samples.forEach((id, at) => times.set(id, (times.get(id) ?? 0) + timeDeltas[at]! / 1000));
  const branches: Branch[] = [];
  const add = (frame: Runtime.CallFrame, key: string, parent?: Branch) => {
    const branch: Branch = { frame, key, parent, children: new Map(), self: 0, total: 0 };
    parent?.children.set(key, branch);
    branches.push(branch);
    return branch;
  };
  const enter = (parent: Branch, frame: Runtime.CallFrame) => {
    const key = [frame.functionName, frame.url, frame.lineNumber, frame.columnNumber].join();
    for (const above of ancestry(parent)) if (above.key === key) return above;
    return parent.children.get(key) ?? add(frame, key, parent);
  };

  const root = add(nodes[0]!.callFrame, "");
  const left = (nodes[0]!.children ?? []).map((id) => ({ id, parent: root, inDeno: true }));
  for (const { id, parent, inDeno } of left) {
    const { callFrame: frame, children = [] } = byId.get(id)!;
    if (IDLE.test(frame.functionName) || loadsModule(frame)) continue;
    const isOurs = OURS.some((folder) => frame.url.startsWith(folder));
    const isCollector = frame.functionName === "(garbage collector)";
    const isHidden = isOurs || (inDeno && isBuiltIn(frame) && !isCollector);
    const branch = isHidden ? parent : enter(parent, frame);
    if (branch !== root) branch.self += times.get(id) ?? 0;
    for (const id of children) {
      left.push({ id, parent: branch, inDeno: isOurs || isBuiltIn(frame) });
    }
  }
  return branches;
}

/** A Worker's first request of a route loads modules, and that is not what later ones wait for. */
function loadsModule({ functionName, url, lineNumber, columnNumber }: Runtime.CallFrame): boolean {
  const isTopLevel = functionName === "" && lineNumber <= 0 && columnNumber <= 0 &&
    /^(file:|https?:|\/)/.test(url);
  return isTopLevel || url === "node:module" || LOADER.test(functionName);
}

function* ancestry(branch: Branch | undefined): Generator<Branch> {
  for (; branch?.parent; branch = branch.parent) yield branch;
}

function hottest(branches: Branch[], total: number, locator: SourceLocator): HotFunction[] {
  // A built-in has no line to go to, so its time counts as its caller's.
  const owner = (branch: Branch) =>
    ancestry(branch).find(({ frame }) => !isBuiltIn(frame)) ?? branch;
  return [...Map.groupBy(branches, (branch) => owner(branch).key).values()]
    .map((paths) => ({ paths, ms: paths.reduce((sum, { self }) => sum + self, 0) }))
    .sort((a, b) => b.ms - a.ms)
    .slice(0, HOTTEST.count)
    .filter(({ ms }, at) => ms > 0 && (at === 0 || ms >= total * HOTTEST.leastShare))
    .map(({ paths, ms }) => {
      const heaviest = owner(paths.reduce((a, b) => b.self > a.self ? b : a));
      const found = locator.find(heaviest.frame);
      if (found.isOwn) return { ...found, ms };
      const callers = ancestry(heaviest).map(({ frame }) => locator.find(frame));
      return { ...found, ms, caller: callers.find(({ isOwn }) => isOwn) };
    });
}
