// Draws a map of a radio site's area, over the floor's plan if it has one, with its radios on top.

import { askIfThere } from "../api.js";
import { axis, plain } from "../parts/plot.js";
import { shorten } from "../words.js";

const MAX_NAMED_RADIOS = 40;
const OVER_PLAN = 0.72;

/** Gives a function from a floor to its plan: `{ image, area }`, `{ problem }` or null. Each is fetched once. */
export function floorPlans({ site, plans }) {
  const fetched = new Map();
  return async (floor) => {
    if (!plans) return null;
    try {
      if (!fetched.has(floor)) fetched.set(floor, await askIfThere("plan", { site, floor }));
      return fetched.get(floor);
    } catch (error) {
      if (error.status === 409) return { problem: `No plan is shown: ${error.message}.` };
      throw error;
    }
  };
}

/** What x and y are called, and the part of a hover label that says them. */
export function axesOf({ coordinates }) {
  return coordinates === "degrees"
    ? { x: "longitude", y: "latitude", hover: "(%{y:.6f}, %{x:.6f})" }
    : { x: "x", y: "y", hover: "(%{x:.4~r}, %{y:.4~r})" };
}

/** `heat` is a Plotly heat map without its type, and `marks` are further traces. */
export function drawFloor(chart, name, layout, plan, heat, marks, annotations = []) {
  const { area, aspect = 1 } = layout;
  const [[x0, x1], [y0, y1]] = [span(heat.x, area[0], area[2]), span(heat.y, area[1], area[3])];
  const pad = 0.025 * Math.max(x1 - x0, (y1 - y0) * aspect);
  const look = { showgrid: false, showline: false, ticks: "", constrain: "domain" };
  const names = axesOf(layout);
  return chart.draw(name, [{ type: "heatmap", opacity: plan?.image ? OVER_PLAN : 1, ...heat }, ...marks], {
    xaxis: axis(names.x, { range: [x0 - pad, x1 + pad], ...look }),
    yaxis: axis(names.y, { range: [y0 - pad / aspect, y1 + pad / aspect], scaleanchor: "x", scaleratio: aspect, ...look }),
    images: plan?.image ? [underlay(plan)] : [],
    annotations,
    hoverdistance: 6,
    uirevision: "area",
  });
}

/** The area along one axis, widened to cells beyond it: where no area is set, coverage follows the survey. */
function span(centres, low, high) {
  const half = (centres[1] - centres[0]) / 2 || 0;
  return [centres[0] < low ? centres[0] - half : low, centres.at(-1) > high + half ? centres.at(-1) + half : high];
}

/** A trace of markers at places that have `x` and `y`. */
export function points(places, marker, more) {
  const [x, y] = ["x", "y"].map((name) => places.map((place) => place[name]));
  return { type: "scatter", mode: "markers", x, y, marker, hoverinfo: "skip", cliponaxis: false, ...more };
}

/** The radios of a `radios` map by name that stay in their places; given a floor, those that are on it. */
export function radioMarks(radios, floor) {
  const shown = [...radios].filter(([, one]) => !one.moves && (floor === undefined || (one.floor ?? floor) === floor));
  const size = shown.length > MAX_NAMED_RADIOS ? 6 : 9;
  const marker = { symbol: "triangle-up", size, color: "#fff", line: { color: "#1b2130", width: 1 } };
  const hovertext = shown.map(([name]) => `Radio ${plain(shorten(name, 40))}`);
  const places = shown.map(([, one]) => one);
  return points(places, marker, { hovertext, hoverinfo: "text", cliponaxis: true });
}

function underlay({ image, area: [x0, y0, x1, y1] }) {
  const box = { x: x0, y: y1, sizex: x1 - x0, sizey: y1 - y0 };
  return { source: image, xref: "x", yref: "y", sizing: "stretch", layer: "below", ...box };
}
