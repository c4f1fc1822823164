/**
 * Routes in a tree with one level for each path segment, so that a lookup costs what the path is
 * long, however many routes there are. At each level a literal is tried first, then a parameter,
 * then a wildcard; a branch that has no route for the method gives way to the next.
 */
import { percentDecode } from "../messages/url.ts";
import { show } from "../util/options.ts";

export { parseUrl, pathOf } from "../messages/url.ts";

export const ANY_METHOD = "*";

export interface Route<T> {
  readonly pattern: string;
  /** The parameters' names in order; "*" for the wildcard. */
  readonly names: readonly string[];
  readonly value: T;
}

class Node<T> {
  readonly literals = new Map<string, Node<T>>();
  readonly routes = new Map<string, Route<T>>();
  parameter: Node<T> | undefined;
  wildcard: Node<T> | undefined;

  pick(method: string, allowed?: Set<string>): Route<T> | undefined {
    const { routes } = this;
    if (allowed) { for (const name of routes.keys()) allowed.add(name); }
    return routes.get(method) ?? (method === "HEAD" ? routes.get("GET") : undefined) ??
      routes.get(ANY_METHOD);
  }
}

export class RouteTable<T> {
  readonly #root = new Node<T>();
  /** Paths without parameters, which saves the walk. */
  readonly #exact = new Map<string, Node<T>>();

  add(method: string, pattern: string, value: T): void {
    const refuse = (why: string) => new TypeError(`Cannot add the route ${show(pattern)}: ${why}`);
    if (typeof pattern !== "string" || !/^\/[^?#]*$/.test(pattern)) {
      throw refuse('wanted a path that starts with "/" and has no "?" or "#"');
    }
    const segments = pattern.slice(1).split("/");
    const names: string[] = [];
    let node = this.#root;
    for (const [index, segment] of segments.entries()) {
      if (segment.includes("*")) {
        if (segment !== "*" || index < segments.length - 1) {
          throw refuse('"*" must be the whole of the last segment');
        }
        names.push("*");
        node = node.wildcard ??= new Node();
      } else if (segment.startsWith(":")) {
        const name = segment.slice(1);
        if (!/^[a-z]\w*$/i.test(name)) throw refuse(`${show(name)} is no name for a parameter`);
        if (names.includes(name)) throw refuse(`it has two parameters named ${show(name)}`);
        names.push(name);
        node = node.parameter ??= new Node();
      } else {
        const literal = percentDecode(
          segment,
          () => refuse("it is not valid percent-encoded UTF-8"),
        );
        if (!node.literals.has(literal)) node.literals.set(literal, new Node());
        node = node.literals.get(literal)!;
      }
    }
    const taken = node.routes.get(method);
    if (taken) throw refuse(`${show(taken.pattern)} already answers the same requests`);
    node.routes.set(method, { pattern, names, value });
    if (names.length === 0) this.#exact.set(pattern, node);
  }

  /** The best route. The values of its parameters are pushed to `values`. */
  find(method: string, path: string, values: string[]): Route<T> | undefined {
    return this.#exact.get(path)?.pick(method) ?? walk(this.#root, method, path, 1, values);
  }

  /** The methods that have a route for this path, given that none takes every method. */
  methods(path: string): string[] {
    const allowed = new Set<string>();
    walk(this.#root, "", path, 1, [], allowed);
    if (allowed.has("GET")) allowed.add("HEAD");
    return [...allowed].sort();
  }
}

function walk<T>(
  node: Node<T>,
  method: string,
  path: string,
  start: number,
  values: string[],
  allowed?: Set<string>,
): Route<T> | undefined {
  let route: Route<T> | undefined;
  if (start > path.length) {
    if ((route = node.pick(method, allowed))) return route;
  } else {
    let end = path.indexOf("/", start);
    if (end < 0) end = path.length;
    const segment = percentDecode(path.slice(start, end));
    const literal = node.literals.size > 0 ? node.literals.get(segment) : undefined;
    if (literal && (route = walk(literal, method, path, end + 1, values, allowed))) return route;
    if (node.parameter && segment !== "") {
      values.push(segment);
      if ((route = walk(node.parameter, method, path, end + 1, values, allowed))) return route;
      values.pop();
    }
  }
  if ((route = node.wildcard?.pick(method, allowed))) values.push(percentDecode(path.slice(start)));
  return route;
}
