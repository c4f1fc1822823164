/** What a Worker sees its app do, and tells the listener in a Sign frame. */

/** Each says that the app has state of its own. It matters once a second Worker says the same. */
export type StateSign =
  | [kind: "file", path: string]
  | [kind: "timer", place: string]
  | [kind: "sessions", library: string]
  | [kind: "pages", framework: string];

/** Each outlasts the Worker, if that is a thread. */
export type Trace =
  | [kind: "variable", name: string]
  | [kind: "addon", path: string]
  | [kind: "thread", name: string];

export type Sign = StateSign | Trace;

export type Report = (...sign: Sign) => void;
