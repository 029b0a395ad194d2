// The heat map of a latency site.

import { mapAt } from "../api.js";
import { divergingScale, themed } from "../colours.js";
import { fill } from "../dom.js";
import { largest, range } from "../parts/numbers.js";
import { panel, tabs } from "../parts/panel.js";
import { axis, colourBar, plain, plot } from "../parts/plot.js";
import { go } from "../place.js";
import { clock, count, percent, shorten } from "../words.js";

export const LAYERS = [
  ["all", "All"],
  ["probed", "Probed"],
  ["inferred", "Inferred"],
  ["change", "Change"],
  ["loss", "Loss"],
  ["uncertainty", "Uncertainty"],
];
/** Deviations on either side of an estimate that hold 90% of the pairs. */
export const NINETY_PERCENT = 1.645;
/** A scale of loss reaches at least this share, so that a stray lost probe stays pale. */
export const LEAST_LOSS_SCALE = 0.2;
/** With more hosts, cells are too small for dots, and the axes name only a few. */
const MAX_DOTTED = 60;
/** A change is measured from this many maps ago, or from a little before the incident that is open. */
const [MAPS_BACK, MAPS_BEFORE_INCIDENT] = [15, 5];

/** `update` takes the scene, the layer, the maps that it needs, and the cells to outline: `{ source, target, colour }`. */
export function matrixPanel(classes, footer) {
  let hosts = [];
  const chart = plot("square", ({ x, y }) => go({ source: hosts[y], target: hosts[x], link: null }));
  const box = panel(classes, chart.element, footer);
  return {
    element: box.element,
    async update(scene, layer, maps, outlines) {
      const { latency, probed } = maps;
      fill(box.tools, tabs("layer", LAYERS, layer));
      if (!latency) {
        box.describe("Round-trip time");
        return chart.say("There is no latency map of this moment.");
      }
      hosts = latency.rows;
      const isProbed = (row, column) => Boolean(probed?.values[row]?.[column]);
      const dotted = hosts.length <= MAX_DOTTED && Boolean(probed);
      const look = { change, loss, uncertainty }[layer]?.(scene, maps) ?? times(latency, isProbed, layer);
      const { heading = "Round-trip time", note, unit = " ms", ...colours } = await look;
      if (!colours.z) {
        box.describe(heading);
        return chart.say("There is no such map of this moment.");
      }
      const share = probed ? `${percent(probedShare(probed))} of pairs probed` : count(hosts.length, "host");
      box.describe(heading, note ?? `${share}${dotted ? " (dots); the rest are inferred" : ""}`);
      const names = hosts.map(plain);
      const heat = {
        type: "heatmap",
        ...colours,
        // One short array for each row, so that a large matrix does not need a string for each cell.
        customdata: names.map((source) => Array(names.length).fill(source)),
        hovertext: names.map(() => names),
        text: names.map((_, row) =>
          names.map((_, column) => (!probed || layer === "loss" ? "" : isProbed(row, column) ? "probed" : "inferred")),
        ),
        hovertemplate: `%{customdata} to %{hovertext}<br><b>%{z:.3~r}${unit}</b> %{text}<extra></extra>`,
        hoverongaps: false,
        xgap: Number(dotted),
        ygap: Number(dotted),
      };
      const traces = dotted && !["inferred", "loss"].includes(layer) ? [heat, dots(probed)] : [heat];
      return chart.draw(`${heading}, sources by targets. Pick a pair under the map for its values.`, traces, {
        xaxis: hostAxis("Target", hosts, { range: [-0.5, hosts.length - 0.5] }),
        yaxis: hostAxis("Source", hosts, { range: [hosts.length - 0.5, -0.5] }),
        shapes: outlines.flatMap((cells) => outline(hosts, cells)),
        uirevision: hosts.length,
      });
    },
  };
}

function times({ values }, isProbed, layer) {
  const shown = (value, row, column) =>
    layer === "all" || isProbed(row, column) === (layer === "probed") ? value : null;
  const z = values.map((cells, row) =>
    cells.map((value, column) => (row === column ? null : shown(value, row, column))),
  );
  // A few very slow pairs must not take the whole scale.
  const zmax = range(values, values.length > MAX_DOTTED ? 0.01 : 0)[1] || 1;
  return { z, zmin: 0, zmax, colorscale: "Viridis", colorbar: colourBar("ms") };
}

function loss(_, maps) {
  const z = maps.loss?.values.map((cells) => cells.map((share) => share && 100 * share));
  const zmax = Math.max(largest(z ?? []), 100 * LEAST_LOSS_SCALE);
  const words = { heading: "Lost probes", note: "Of each probed pair, over about its last ten slots", unit: "%" };
  return { ...words, z, zmin: 0, zmax, colorscale: divergingScale(0, true), colorbar: colourBar("%") };
}

function uncertainty({ site, time }, { deviation, latency }) {
  const share = (ms, rtt) => (ms === null || !rtt ? null : (100 * NINETY_PERCENT * ms) / rtt);
  const z = deviation?.values.map((cells, row) => cells.map((ms, at) => share(ms, latency.values[row]?.[at])));
  const zmax = Math.max(range(z ?? [], 0.02)[1], 10);
  const asOf = deviation?.time < time ? `, as of ${clock(deviation.time, site.slot_seconds, time)}` : "";
  const words = { heading: "Uncertainty", note: `The 90% interval round each estimate${asOf}`, unit: "%" };
  return { ...words, z, zmin: 0, zmax, colorscale: "Cividis", colorbar: colourBar("± %") };
}

async function change({ site, time, open }, { latency: { values } }) {
  const since = open.length
    ? open[0].started - MAPS_BEFORE_INCIDENT * site.map_seconds
    : time - MAPS_BACK * site.map_seconds;
  const before = await mapAt(site, "latency", Math.max(since, site.first));
  const earlier = (row, column) => before?.values[row]?.[column] ?? NaN;
  const z = values.map((cells, row) => cells.map((value, column) => (value ?? NaN) - earlier(row, column)));
  const zmax = Math.max(largest(z), 0.25 * range(values, 0.49)[1]) || 1;
  const note = before ? `Change since ${clock(before.time, site.slot_seconds, time)}` : "No earlier map is held";
  return { note, z, zmin: -zmax, zmax, colorscale: divergingScale(-1), colorbar: colourBar("ms more than then") };
}

function probedShare({ values }) {
  const probed = values.reduce((sum, cells, row) => sum + cells.filter((is, column) => is && column !== row).length, 0);
  return probed / (values.length * (values.length - 1));
}

function dots({ values }) {
  const cells = values.flatMap((row, y) => row.flatMap((is, x) => (is && x !== y ? [{ x, y }] : [])));
  const marker = { size: values.length > 25 ? 3 : 6, color: "#fff", line: { color: "rgba(0,0,0,0.55)", width: 1 } };
  return {
    type: "scatter",
    mode: "markers",
    x: cells.map(({ x }) => x),
    y: cells.map(({ y }) => y),
    marker,
    hoverinfo: "skip",
  };
}

function hostAxis(name, hosts, more) {
  const every = Math.ceil(hosts.length / (hosts.length > MAX_DOTTED ? 8 : 24));
  const tickvals = hosts.map((_, at) => at).filter((at) => at % every === 0);
  const ticktext = tickvals.map((at) => plain(shorten(hosts[at], 14)));
  return axis(name, { tickvals, ticktext, showgrid: false, showline: false, ticks: "", ...more });
}

/** A box round a pair, or round a whole row or column if the other end is not given. */
function outline(hosts, { source, target, colour }) {
  const least = Math.max(0.5, hosts.length / 70);
  const span = (name) =>
    name === undefined ? [-0.5, hosts.length - 0.5] : [-least, least].map((by) => hosts.indexOf(name) + by);
  if ([source, target].some((name) => name !== undefined && !hosts.includes(name))) return [];
  const [[x0, x1], [y0, y1]] = [span(target), span(source)];
  const box = (color, width) => ({ type: "rect", x0, x1, y0, y1, line: { color, width } });
  return [box(themed("panel"), 5), box(themed(colour), 2.5)];
}
