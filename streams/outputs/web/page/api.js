// Asks the JSON API.

const TIMEOUT_MS = 30_000;

/** No answer came at all, as opposed to an answer that is an error. */
export class Unreachable extends Error {}

let costMs = 0;

/** The processor time that the server has spent on this page's questions since the last call. */
export function takeCostMs() {
  const cost = costMs;
  costMs = 0;
  return cost;
}

/** The answer of a route. An array repeats its parameter, and null or undefined leaves it out. */
export async function ask(route, parameters = {}) {
  const url = new URL(`api/v1/${route}`, location.origin + location.pathname);
  for (const [name, values] of Object.entries(parameters)) {
    for (const value of [values ?? []].flat()) url.searchParams.append(name, value);
  }
  let response, body;
  try {
    response = await fetch(url, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    body = await response.json();
  } catch (error) {
    throw new Unreachable(error.message);
  }
  costMs += Number(response.headers.get("Server-Timing")?.split("dur=")[1] ?? 0);
  if (!response.ok) throw Object.assign(new Error(body.error), { status: response.status });
  return body;
}

/** The same, but null if the thing asked for does not exist. */
export async function askIfThere(route, parameters) {
  try {
    return await ask(route, parameters);
  } catch (error) {
    if (error.status === 404) return null;
    throw error;
  }
}

/** Incidents in the API's order. Those of `info` have a limit of their own, so that they crowd out no warning. */
export async function askIncidents(parameters) {
  const waking = await ask("incidents", { ...parameters, severity: ["critical", "warning"] });
  const minor = await ask("incidents", { ...parameters, severity: "info" });
  const incidents = [...waking.incidents, ...minor.incidents];
  incidents.sort((a, b) => (b.ended === null) - (a.ended === null) || (a.ended === null ? 0 : b.started - a.started));
  return { incidents, total: waking.total + minor.total, waking: waking.total };
}

/** A site's map as of a time, or null. */
export async function mapAt(site, map, time) {
  return site.maps.includes(map) ? askIfThere("map", { site: site.name, map, time }) : null;
}

/** A map's rows by name, each an object of its columns. Empty for null. */
export function byRow(map) {
  const record = (cells) => Object.fromEntries(map.columns.map((column, at) => [column, cells[at]]));
  return new Map(map?.rows.map((row, at) => [row, record(map.values[at])]));
}
