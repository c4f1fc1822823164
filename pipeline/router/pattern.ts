/** The syntax of a route's pattern, for the compiler and at run time. */
import { percentDecode } from "../messages/url.ts";
import { show } from "../util/options.ts";

/** The names of the parameters in a route's pattern. */
export type ParamNames<Path extends string> = Path extends `${infer Head}/${infer Rest}`
  ? ParamNames<Head> | ParamNames<Rest>
  : Path extends `:${infer Name}?` ? Name
  : Path extends `:${infer Name}` ? Name
  : Path extends "*" ? "*"
  : never;

/** @internal */
type OptionalNames<Path extends string> = Path extends `${infer Head}/${infer Rest}`
  ? OptionalNames<Head> | OptionalNames<Rest>
  : Path extends `:${infer Name}?` ? Name
  : never;

/**
 * The `params` of a route with this pattern.
 * @internal
 */
export type ParamsOf<Path extends string> = [OptionalNames<Path>] extends [never]
  ? Record<string extends Path ? string : ParamNames<Path>, string>
  :
    & Record<Exclude<ParamNames<Path>, OptionalNames<Path>>, string>
    & Partial<Record<OptionalNames<Path>, string>>;

export interface Segment {
  readonly kind: "literal" | "parameter" | "wildcard";
  /** A literal decoded, a parameter's name, or "*". */
  readonly text: string;
}

/** Each doubles the paths that a pattern stands for. */
const MAX_OPTIONAL = 8;

export function patternError(pattern: string, why: string): TypeError {
  return new TypeError(`Cannot add the route ${show(pattern)}: ${why}`);
}

/** The paths that a pattern stands for: with each optional parameter, and then without it. */
export function parsePattern(pattern: string): Segment[][] {
  const refuse = (why: string) => patternError(pattern, why);
  if (typeof pattern !== "string" || !/^(\/:[^/?#]*\?|\/[^/?#]*)+$/.test(pattern)) {
    throw refuse('wanted a path that starts with "/", with no "#", and "?" only after a parameter');
  }
  if (pattern.split("?").length - 1 > MAX_OPTIONAL) {
    throw refuse(`it has more than ${MAX_OPTIONAL} optional parameters`);
  }
  const parts = pattern.slice(1).split("/");
  const names = new Set<string>();

  function parseSegment(part: string, isLast: boolean): Segment {
    if (part.includes("*")) {
      if (part === "*" && isLast) return { kind: "wildcard", text: part };
      throw refuse('"*" must be the whole of the last segment');
    }
    if (!part.startsWith(":")) {
      const text = percentDecode(part, () => refuse("it is not valid percent-encoded UTF-8"));
      return { kind: "literal", text };
    }
    const name = part.slice(1).replace(/\?$/, "");
    if (!/^[a-z]\w*$/i.test(name)) throw refuse(`${show(name)} is no name for a parameter`);
    if (names.has(name)) throw refuse(`it has two parameters named ${show(name)}`);
    names.add(name);
    return { kind: "parameter", text: name };
  }

  let paths: Segment[][] = [[]];
  for (const [index, part] of parts.entries()) {
    const segment = parseSegment(part, index === parts.length - 1);
    const isOptional = part.endsWith("?");
    paths = paths.flatMap((path) => isOptional ? [[...path, segment], path] : [[...path, segment]]);
  }
  // The shortest path is "/", whose one segment is empty.
  return paths.map((path) => path.length > 0 ? path : [{ kind: "literal", text: "" }]);
}
