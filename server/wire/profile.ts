/** What a Worker reports of a sampled request. Times are milliseconds. */

export interface SourceFunction {
  name: string;
  /** Its file and line, such as `/srv/app.ts:12`. Empty for what is built into Deno. */
  at: string;
  /** Whether it is the app's, and not a package's or Deno's. */
  isOwn: boolean;
}

/** A function, and the time spent in it and in all that it called. */
export interface Call extends SourceFunction {
  ms: number;
  /** The longest first. */
  calls: Call[];
}

/** A function, and the time spent in its own code and in the built-ins that it called. */
export interface HotFunction extends SourceFunction {
  ms: number;
  /** For a package's function: the app's function that led to it. */
  caller?: SourceFunction;
}

export interface Profile {
  /** How long code ran. Waits and the loading of modules are left out. */
  ms: number;
  hottest: HotFunction[];
  calls: Call[];
}

/** What a Sampled frame holds. It has neither field if the Worker was not free to sample. */
export interface SampleResult {
  profile?: Profile;
  failure?: string;
}
