/** How fast memory grows with work, and how fast is a leak. */

/**
 * In bytes. A request may cost half of the 100 that the soak is to find, since a young process still
 * gains a few. Among the few Workers of a run, each also bears a share of a reload, whose modules stay
 * loaded, and of the megabyte by which buffers for reuse come and go.
 */
const LIMITS = {
  request: { heap: 50, native: 50 },
  Worker: { heap: 8 * 1024, native: 64 * 1024 },
};

/** The names of the figures that grow too fast. */
export function leaks(growth, unit) {
  return Object.keys(growth)
    .filter((name) => growth[name] > LIMITS[unit][name.split(" ").at(-1)]);
}

/**
 * For each figure, the median of the slopes between pairs of samples, in bytes for each unit of
 * `work`. A pair is of one `series`, and at most `reach` apart. With neighbours only, a figure that
 * steps once, as when a table doubles or a buffer is dropped, neither makes a leak nor hides one.
 * With all pairs (Theil–Sen), a figure that swings evens out.
 */
export function slopes(samples, reach) {
  const found = {};
  for (const [index, later] of samples.entries()) {
    for (const earlier of samples.slice(Math.max(0, index - reach), index)) {
      if (earlier.series !== later.series || earlier.work === later.work) continue;
      for (const [name, size] of Object.entries(earlier.bytes)) {
        // A thread that starts spares ends with its pool, at a reload.
        if (!(name in later.bytes)) continue;
        (found[name] ??= []).push((later.bytes[name] - size) / (later.work - earlier.work));
      }
    }
  }
  return Object.fromEntries(Object.entries(found).map(([name, all]) => [name, median(all)]));
}

function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}
