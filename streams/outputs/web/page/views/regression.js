// A regression site: the coefficients that are not zero, now and through time.

import { byRow, mapAt } from "../api.js";
import { seriesColour } from "../colours.js";
import { html } from "../dom.js";
import { historyOf, historyPanel, lineOf } from "../parts/history.js";
import { bySize, largest } from "../parts/numbers.js";
import { gauge, rankingPanel } from "../parts/ranking.js";
import { linkWith } from "../place.js";
import { count, number } from "../words.js";

const MAX_LINES = 10;
/** Features that were in this many of the latest incidents are drawn even if they are zero now. */
const RECENT_INCIDENTS = 3;

export function regressionMaps() {
  const history = historyPanel("wide tall");
  const ranking = rankingPanel("narrow");
  const colours = new Map();
  return {
    element: html("div", { class: "maps" }, history.element, ranking.element),
    async update(scene) {
      const rows = byRow(await mapAt(scene.site, "coefficients", scene.time));
      const features = bySize(
        [...rows].map(([name, { value }]) => ({ name, value })),
        (one) => one.value,
      );
      const active = features.filter(({ value }) => value).map(({ name }) => name);
      const isChange = (one) => one.kind === "coefficient_change";
      const changes = scene.incidents.filter(isChange);
      const changing = scene.open.filter(isChange).flatMap(featuresOf);
      const lately = changes.filter((one) => one.started <= scene.time).slice(0, RECENT_INCIDENTS);
      const focus = rows.has(scene.place.feature) ? [scene.place.feature] : changing;
      const wanted = new Set([...focus, ...lately.flatMap(featuresOf), ...active]);
      const drawn = [...wanted].filter((name) => rows.has(name)).slice(0, MAX_LINES);
      assignColours(colours, drawn);

      const greatest = largest(features.map((one) => one.value)) || 1;
      const rowOf = ({ name, value }) => ({
        href: linkWith({ feature: name === scene.place.feature ? null : name }),
        cells: [gauge(number(value), value / greatest)],
        picked: focus.includes(name),
        firing: changing.includes(name),
      });
      ranking.describe("Coefficients", `${active.length} of ${count(features.length, "feature")} not zero`);
      ranking.show(["Feature", "Value"], features, rowOf, "There is no map of this moment.");

      const partial = active.some((name) => !drawn.includes(name));
      history.describe(
        "Coefficients over time",
        partial ? "The largest, and those that changed. Pick a feature to add it." : "Those that are not zero",
      );
      const found = drawn.length > 0 && (await historyOf(scene, "coefficients", drawn));
      if (!found) return history.say(scene, "Every coefficient is zero so far.");
      const line = (name) => ({
        name,
        ...lineOf(found, name, "value"),
        colour: seriesColour(colours.get(name)),
        ...(focus.length > 0 && (focus.includes(name) ? { width: 3 } : { width: 1.5, opacity: 0.7 })),
      });
      const lines = drawn.toSorted((a, b) => colours.get(a) - colours.get(b)).map(line);
      return history.draw(
        scene,
        lines,
        "Coefficient",
        changes.filter((one) => featuresOf(one).some((name) => drawn.includes(name))),
      );
    },
  };
}

function featuresOf({ subject, details }) {
  return details.features ?? [subject];
}

/** A feature keeps its colour for as long as it is drawn. */
function assignColours(colours, drawn) {
  for (const name of colours.keys()) if (!drawn.includes(name)) colours.delete(name);
  for (const name of drawn) {
    const taken = new Set(colours.values());
    if (!colours.has(name))
      colours.set(
        name,
        drawn.findIndex((_, nth) => !taken.has(nth)),
      );
  }
}
