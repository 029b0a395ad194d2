// The ranges of colour scales and rankings.

const MAX_SAMPLE = 20_000;

/** A map's least and greatest known value, leaving out the share `trim` at each end. Zeros if none is known. */
export function range(values, trim = 0) {
  const known = values.flat().filter(Number.isFinite);
  const stride = trim ? Math.ceil(known.length / MAX_SAMPLE) : 1;
  const sorted = Float64Array.from(known.filter((_, at) => at % stride === 0)).sort();
  const cut = Math.floor(trim * sorted.length);
  return [sorted[cut] ?? 0, sorted[sorted.length - 1 - cut] ?? 0];
}

/** The greatest size of a known value. */
export function largest(values) {
  return values.flat().reduce((most, value) => Math.max(most, Math.abs(value) || 0), 0);
}

/** The items, the greatest size first, and the unknown last. */
export function bySize(items, valueOf) {
  const size = (item) => (Number.isFinite(valueOf(item)) ? Math.abs(valueOf(item)) : -1);
  return items.toSorted((a, b) => size(b) - size(a));
}
