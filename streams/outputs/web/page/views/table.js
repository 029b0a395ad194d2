// Any map as a table, for a kind of site that has no view of its own.

import { mapAt } from "../api.js";
import { seriesColour } from "../colours.js";
import { fill, html } from "../dom.js";
import { historyOf, historyPanel, lineOf } from "../parts/history.js";
import { chosen, tabs } from "../parts/panel.js";
import { rankingPanel } from "../parts/ranking.js";
import { linkWith } from "../place.js";
import { count, number, title } from "../words.js";

const MAX_COLUMNS = 12;

export function tableMaps() {
  const table = rankingPanel("full");
  const history = historyPanel();
  return {
    element: html("div", { class: "maps" }, table.element, history.element),
    async update(scene) {
      const choices = scene.site.maps.map((name) => [name, title(name)]);
      const name = chosen(choices, scene.place.map);
      const { rows = [], columns = [], values } = (await mapAt(scene.site, name, scene.time)) ?? {};
      const items = rows.map((row, at) => ({ name: String(row), cells: values[at] }));
      const pick = (items.find((item) => item.name === scene.place.row) ?? items[0])?.name;
      const rowOf = (item) => ({
        href: linkWith({ row: item.name }),
        cells: item.cells.slice(0, MAX_COLUMNS).map((value) => number(value)),
        picked: item.name === pick,
      });
      fill(table.tools, tabs("map", choices, name));
      table.describe(
        title(name),
        columns.length > MAX_COLUMNS && `The first ${MAX_COLUMNS} of ${count(columns.length, "column")}`,
      );
      table.show(["Row", ...columns.slice(0, MAX_COLUMNS)], items, rowOf, "There is no such map of this moment.");

      history.describe(pick ?? "History");
      const found = pick !== undefined && (await historyOf(scene, name, pick, columns.slice(0, MAX_COLUMNS)));
      if (!found) return history.say(scene, "There is no history of this row.");
      const line = (column, nth) => ({
        name: column,
        ...lineOf(found, pick, column),
        colour: seriesColour(nth),
      });
      const lines = Object.keys(found.values[pick]).map(line);
      return history.draw(
        scene,
        lines,
        "",
        scene.incidents.filter((one) => one.subject === pick),
      );
    },
  };
}
