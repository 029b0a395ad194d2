// Lines through the time round the moment that is shown, with incidents marked. A click goes to that time.

import { askIfThere } from "../api.js";
import { themed } from "../colours.js";
import { go } from "../place.js";
import { shorten, stamp, title } from "../words.js";
import { panel } from "./panel.js";
import { axis, plain, plot } from "./plot.js";

const MAPS_SHOWN = 100;
export const MAPS_AFTER = 25;

/** The history of some rows of a map round the scene's moment, or null. */
export async function historyOf({ site, time }, map, row, column) {
  if (!site.maps.includes(map)) return null;
  const parameters = { site: site.name, map, row, column, limit: MAPS_SHOWN };
  const history = await askIfThere("history", { ...parameters, to: time + MAPS_AFTER * site.map_seconds });
  // Of very large maps so few are read that they may all be after the moment.
  if (history?.times[0] > time && history.truncated) return askIfThere("history", { ...parameters, to: time });
  return history?.times.length ? history : null;
}

export function historyPanel(classes = "full") {
  const chart = plot("", (point) => go({ time: point.customdata }));
  const box = panel(`history ${classes}`, chart.element);
  return {
    ...box,
    say: chart.say,
    /** Each line has `name`, `times`, `values` and `colour`, and may have `dots` or Plotly's `dash`, `width` and `opacity`. */
    draw(scene, lines, unit, incidents) {
      if (!lines.some((line) => line.values.some(Number.isFinite))) return chart.say("Nothing is known of this yet.");
      const start = Math.min(...lines.map((line) => line.times[0]));
      const end = Math.max(...lines.map((line) => line.times.at(-1)), start + scene.site.map_seconds);
      const marked = incidents.filter((one) => one.started <= end && (one.ended ?? end) >= start);
      const moment = { type: "line", ...span(scene.time, scene.time), line: { color: themed("ink"), width: 1 } };
      const shapes = [...marked.map((one) => band(one, end)), ...(scene.following ? [] : [moment])];
      const key = [...new Set(marked.map((one) => one.severity))].map(bandKey);
      return chart.draw(`History of ${lines.map((line) => line.name).join(", ")}`, [...lines.map(trace), ...key], {
        xaxis: axis("", { type: "date", range: [stamp(start), stamp(end)], fixedrange: true, showgrid: false }),
        yaxis: axis(unit, { fixedrange: true, rangemode: "tozero", hoverformat: ".4~g", exponentformat: "e" }),
        hovermode: "x unified",
        showlegend: true,
        legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", itemclick: false, itemdoubleclick: false },
        shapes,
      });
    },
  };
}

function trace({ name, times, values, colour, dash, width = 2, opacity, dots }) {
  // A value between two unknown ones has no line to be part of.
  const alone = values.map((_, at) => dots || !(Number.isFinite(values[at - 1]) || Number.isFinite(values[at + 1])));
  return {
    type: "scatter",
    mode: dots ? "markers" : alone.includes(true) ? "lines+markers" : "lines",
    name: plain(shorten(name, 40)),
    x: times.map(stamp),
    y: values,
    customdata: times,
    line: { color: colour, dash, width },
    marker: { size: alone.map((is) => (is ? 4 : 0)), line: { width: 0 } },
    hoverlabel: { namelength: -1 },
    opacity,
  };
}

function span(start, end) {
  return { x0: stamp(start), x1: stamp(end), yref: "paper", y0: 0, y1: 1 };
}

function band(incident, end) {
  const look = { fillcolor: themed(incident.severity), opacity: 0.18, line: { width: 0 }, layer: "below" };
  return { type: "rect", ...span(incident.started, incident.ended ?? end), ...look };
}

function bandKey(severity) {
  const marker = { symbol: "square", size: 12, color: themed(severity), opacity: 0.35 };
  return { type: "scatter", mode: "markers", name: title(severity), x: [null], y: [null], marker, hoverinfo: "skip" };
}
