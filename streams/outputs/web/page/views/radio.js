// A radio site: its coverage, its loss field, and what has changed, who transmits, or the gain from a point.

import { askIfThere, byRow, mapAt } from "../api.js";
import { divergingScale, themed } from "../colours.js";
import { fill, html } from "../dom.js";
import { largest, range } from "../parts/numbers.js";
import { chosen, panel, tabs } from "../parts/panel.js";
import { colourBar, plain, plot } from "../parts/plot.js";
import { go } from "../place.js";
import { number, title } from "../words.js";
import { coveragePanels } from "./radio_coverage.js";
import { axesOf, drawFloor, floorPlans, points, radioMarks } from "./radio_floor.js";

const LAYERS = [
  ["loss_change", "Change"],
  ["emitters", "Emitters"],
  ["gain", "Gain"],
];
/** A link loses the sum of its cells, over the root of its length. */
const LOSS_UNIT = "loss per cell, dB·√length";

export function radioMaps(layout) {
  const [x0, y0, x1, y1] = layout.area;
  const planOf = floorPlans(layout);
  const coverage = coveragePanels(layout, planOf);
  const pickPoint = ({ x, y }) => go({ layer: "gain", x: +x.toPrecision(10), y: +y.toPrecision(10) });
  const [fieldChart, layerChart] = [plot("floor", pickPoint), plot("floor", pickPoint)];
  const point = pointForm(pickPoint, axesOf(layout));
  const field = panel("half", fieldChart.element, html("footer", {}, legend()));
  const beside = panel("half", layerChart.element, html("footer", {}, point.element));
  const rows = [[field.element, beside.element], coverage.elements];
  // A site with a plan or on the globe is most likely a survey, whose reader comes for the coverage.
  if (layout.plans || layout.coordinates === "degrees") rows.reverse();
  return {
    element: html("div", { class: "maps", style: `--aspect: ${((layout.aspect ?? 1) * (y1 - y0)) / (x1 - x0)}` }, rows),
    async update(scene) {
      const located = scene.open.filter(({ details }) => Number.isFinite(details.x) && Number.isFinite(details.y));
      const layer = chosen(LAYERS, scene.place.layer, located[0]?.kind === "emitter" ? "emitters" : "loss_change");
      const from = origin(scene);
      const gain = () => askIfThere("gain", { site: scene.site.name, time: scene.time, tx_x: from.x, tx_y: from.y });
      const [losses, radios, other] = await Promise.all([
        mapAt(scene.site, "loss_field", scene.time),
        mapAt(scene.site, "radios", scene.time),
        layer === "gain" ? gain() : mapAt(scene.site, layer, scene.time),
      ]);
      const marks = { radios: byRow(radios), located, from: layer === "gain" && from };
      const usual = lookOf("loss_field", losses, scene);
      const look = lookOf(layer, other, scene, largest(losses?.values ?? []));
      field.describe(usual.name, usual.note);
      beside.describe(look.name, look.note);
      fill(beside.tools, tabs("layer", LAYERS, layer));
      point.update(from);
      const plan = await planOf(await coverage.update(scene, marks.radios));
      await draw(fieldChart, layout, plan, losses, usual, marks);
      await draw(layerChart, layout, plan, other, look, marks);
    },
  };
}

/** The point that the user picked, or else the middle of the area. */
function origin({ place, layout: { area } }) {
  const along = (text, low, high) => (Number.isFinite(+text) ? +text : +((low + high) / 2).toPrecision(10));
  return { x: along(place.x, area[0], area[2]), y: along(place.y, area[1], area[3]) };
}

function lookOf(layer, map, scene, usualLoss) {
  const values = map?.values ?? [];
  if (layer === "loss_field") {
    // A few cells below zero are noise, and must not take half of the scale.
    const [[zmin], [, zmax]] = [range(values, 0.05), range(values)];
    const colours = { colorscale: "Viridis", zmin, zmax: zmax > zmin ? zmax : zmin + 1 };
    return {
      name: "Loss field",
      note: "What usually weakens a signal. Pick a point for the gain from it.",
      unit: LOSS_UNIT,
      colours,
    };
  }
  if (layer === "loss_change") {
    // Noise stays pale while no obstruction is open.
    const floor = scene.open.some((one) => one.kind === "obstruction") ? 0 : usualLoss;
    const zmax = Math.max(largest(values), floor) || 1;
    const colours = { colorscale: divergingScale(-1), zmin: -zmax, zmax };
    return { name: "Change in loss", note: "Red weakens signals more than usual", unit: LOSS_UNIT, colours };
  }
  if (layer === "emitters") {
    // When a transmitter has just gone off, what is left is noise, and stays pale.
    const floor = Math.max(0, ...scene.open.map((one) => (one.details.power_mw ?? 0) / 10));
    const colours = { colorscale: divergingScale(0), zmin: 0, zmax: Math.max(largest(values), floor) || 1 };
    const note = largest(values) ? "Transmitters that are not among the radios" : "No unknown transmitter is heard";
    return { name: "Emitters", note, unit: "mW per cell", colours };
  }
  const { x, y } = origin(scene);
  const [zmin, zmax] = range(values, 0.005);
  const from = scene.layout.coordinates === "degrees" ? [y.toFixed(5), x.toFixed(5)] : [number(x), number(y)];
  const note = `What a radio would usually hear from (${from.join(", ")})`;
  return { name: "Channel gain", note, unit: "dBm", colours: { colorscale: "Cividis", zmin, zmax } };
}

function draw(chart, layout, plan, map, { name, unit, colours }, { radios, located, from }) {
  if (!map) return chart.say("There is no such map of this moment.");
  const heat = {
    x: map.columns,
    y: map.rows,
    z: map.values,
    ...colours,
    colorbar: { ...colourBar(unit), exponentformat: "e" },
    hovertemplate: `${axesOf(layout).hover}<br><b>%{z:.3~g}</b> ${unit}<extra></extra>`,
  };
  const marks = [radioMarks(radios), ...rings(located), ...(from ? [cross(from)] : [])];
  return drawFloor(chart, name, layout, plan, heat, marks, located.map(caption));
}

/** Two rings, so that one stands out on any colour. */
function rings(located) {
  const places = located.map((one) => one.details);
  const ring = (color, width) => points(places, { symbol: "circle-open", size: 40, color, line: { width } });
  return [ring("#fff", 5.5), ring(themed("critical"), 2.5)];
}

function caption({ kind, details: { x, y } }) {
  const look = { font: { color: themed("panel"), size: 11 }, bgcolor: themed("critical"), borderpad: 3 };
  return { x, y, text: plain(title(kind)), showarrow: false, yshift: 35, ...look };
}

function cross(from) {
  return points([from], { symbol: "x", size: 13, color: "#fff", line: { color: "#1b2130", width: 1.5 } });
}

function legend() {
  const entry = (sign, words, classes) =>
    html("span", {}, html("b", { class: classes, "aria-hidden": "true" }, sign), words);
  return html(
    "div",
    { class: "legend" },
    entry("△", "Radio"),
    entry("◯", "Incident", "alarm"),
    entry("✕", "Picked point"),
  );
}

/** The keyboard's way to pick a point. */
function pointForm(pickPoint, names) {
  const [x, y] = [0, 1].map(() => html("input", { type: "number", step: "any", required: true }));
  let shown = {};
  const onsubmit = (event) => {
    event.preventDefault();
    pickPoint({ x: x.valueAsNumber, y: y.valueAsNumber });
  };
  const fields = [html("label", {}, `Gain from ${names.x}`, x), html("label", {}, names.y, y)];
  return {
    element: html("form", { class: "tools", onsubmit }, fields, html("button", {}, "Show")),
    update(from) {
      if (from.x !== shown.x || from.y !== shown.y) [x.value, y.value] = [from.x, from.y];
      shown = from;
    },
  };
}
