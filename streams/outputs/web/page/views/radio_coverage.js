// One floor of a radio site: what is heard of each radio, which one is best, and where to measure next.

import { askIfThere } from "../api.js";
import { seriesColour } from "../colours.js";
import { fill, html } from "../dom.js";
import { range } from "../parts/numbers.js";
import { chosen, panel, tabs } from "../parts/panel.js";
import { colourBar, plain, plot } from "../parts/plot.js";
import { go } from "../place.js";
import { clock, shorten } from "../words.js";
import { axesOf, drawFloor, points, radioMarks } from "./radio_floor.js";

const VIEWS = [
  ["server", "Best server"],
  ["next", "Measure next"],
];
const MAX_LABELS = 24;

/** `update` takes the scene and the radios by name, and gives the floor that it shows. */
export function coveragePanels(layout, planOf) {
  const pickServer = ({ customdata }) => Number.isInteger(customdata) && go({ radio: names[customdata] });
  const [signalChart, otherChart] = [plot("floor", () => {}), plot("floor", pickServer)];
  const [radio, floor] = [picker("radio", "Radio"), picker("floor", "Floor")];
  const download = html("div", { class: "tools" });
  let picture = [];
  const save = html("div", { class: "tools" }, html("button", { onclick: () => signalChart.save(...picture) }, "Save picture"));
  const signal = panel("half", signalChart.element, html("footer", {}, radio.element, floor.element, save, download));
  const other = panel("half", otherChart.element);
  let names = [];
  return {
    elements: [signal.element, other.element],
    async update(scene, radios) {
      const { best, own, asked } = await coverageOf(scene);
      signal.element.hidden = other.element.hidden = !best;
      if (!best) return undefined;
      names = best.radios;
      const [plan, view, where] = [await planOf(best.floor), chosen(VIEWS, scene.place.view), axesOf(layout).hover];
      const asOf = best.time < scene.time ? `, as of ${clock(best.time, scene.site.slot_seconds, scene.time)}` : "";
      const what = own ? `What is heard of ${shorten(own.radio, 40)}` : "What is heard of the best radio";
      signal.describe("Coverage", plan?.problem ?? `${what}${asOf}`);
      radio.update([["", "The best"], ...names.map((name) => [name, shorten(name, 40)])], own?.radio ?? "");
      floor.update(best.floors.map((one) => [String(one), String(one)]), String(best.floor));
      const query = new URLSearchParams(Object.entries({ ...asked, radio: own?.radio }).filter(([, value]) => value));
      const link = html("a", { href: `api/v1/geojson?${query}`, download: `${scene.site.name}.geojson` }, "GeoJSON");
      fill(download, layout.coordinates === "degrees" && link);
      const floorOf = best.floors.length > 1 ? `, floor ${best.floor}` : "";
      picture = [`${scene.site.name}-${own?.radio ?? "coverage"}`, `${scene.site.name}${floorOf}: ${what}`];
      fill(other.tools, tabs("view", VIEWS, view));

      const fixed = new Map([...radios].filter(([name]) => names.includes(name)));
      const marks = radioMarks(fixed, best.floor);
      const grid = { x: best.columns, y: best.rows };
      const heard = measured((own ?? best).rss_dbm, "dBm", "Viridis", where);
      await drawFloor(signalChart, "Coverage", layout, plan, { ...grid, ...heard }, [marks]);
      if (view === "server") {
        other.describe("Best server", "The radio that is heard most strongly. Pick a place for that radio's map.");
        await drawFloor(otherChart, "Best server", layout, plan, { ...grid, ...servers(best, where) }, [marks], labels(best));
      } else {
        other.describe("Measure next", "How far a measurement may be from the map, and where one would tell most");
        const deviation = measured(best.deviation_db, "dB, standard deviation", "Cividis", where);
        await drawFloor(otherChart, "Measure next", layout, plan, { ...grid, ...deviation }, [marks, suggestions(best)]);
      }
      return best.floor;
    },
  };
}

/** The best server's maps, and the picked radio's. A floor or a radio that the site lacks counts as not picked. */
async function coverageOf({ site, time, place }) {
  if (!site.maps.includes("coverage")) return {};
  const floor = Number.isFinite(Number.parseFloat(place.floor)) ? Number.parseFloat(place.floor) : undefined;
  let best = await askIfThere("coverage", { site: site.name, time, floor });
  if (!best && floor !== undefined) best = await askIfThere("coverage", { site: site.name, time });
  if (!best) return {};
  const asked = { site: site.name, time: String(best.time), floor: String(best.floor) };
  const own = best.radios.includes(place.radio) ? await askIfThere("coverage", { ...asked, radio: place.radio }) : null;
  return { best, own, asked };
}

function measured(z, unit, colorscale, where) {
  const [zmin, zmax] = range(z, 0.005);
  const hovertemplate = `${where}<br><b>%{z:.1f}</b> ${unit}<extra></extra>`;
  return { z, zmin, zmax: Math.max(zmax, zmin + 1), colorscale, colorbar: colourBar(unit), hovertemplate };
}

function servers({ radios, server }, where) {
  const band = (_, nth) => [nth, nth + 1].map((edge) => [edge / radios.length, seriesColour(nth)]);
  return {
    z: server,
    customdata: server,
    zmin: -0.5,
    zmax: radios.length - 0.5,
    colorscale: radios.flatMap(band),
    showscale: false,
    text: server.map((row) => row.map((nth) => plain(shorten(radios[nth], 40)))),
    hovertemplate: `${where}<br><b>%{text}</b><extra></extra>`,
  };
}

/** The names of the radios that serve most, each at that place of its own which is nearest to their middle. */
function labels({ radios, server, rows, columns }) {
  const served = radios.map(() => []);
  server.forEach((cells, row) => cells.forEach((nth, column) => served[nth].push([row, column])));
  const large = [...served.entries()].filter(([, cells]) => cells.length > (rows.length * columns.length) / 60);
  return large.slice(0, MAX_LABELS).map(([nth, cells]) => {
    const middle = [0, 1].map((along) => cells.reduce((sum, cell) => sum + cell[along], 0) / cells.length);
    const away = (cell) => Math.hypot(cell[0] - middle[0], cell[1] - middle[1]);
    const [row, column] = cells.reduce((nearest, cell) => (away(cell) < away(nearest) ? cell : nearest));
    const look = { font: { color: "#1b2130", size: 10 }, bgcolor: "rgba(255,255,255,0.75)", showarrow: false };
    return { x: columns[column], y: rows[row], text: plain(shorten(radios[nth], 12)), yshift: -13, ...look };
  });
}

function suggestions({ measure_next: places }) {
  const marker = { size: 20, color: "#fff", line: { color: "#1b2130", width: 1.5 } };
  const text = places.map(({ rank }) => String(rank));
  return points(places, marker, { mode: "markers+text", text, textfont: { color: "#1b2130" } });
}

/** A list that sets one parameter of the place. It is hidden while there is nothing to choose. */
function picker(parameter, label) {
  const select = html("select", { onchange: () => go({ [parameter]: select.value || null }) });
  const element = html("div", { class: "tools" }, html("label", {}, label, select));
  return {
    element,
    update(choices, value) {
      element.hidden = choices.length < 2;
      fill(select, choices.map(([own, words]) => html("option", { value: own, "data-key": own }, words)));
      if (select.value !== value) select.value = value;
    },
  };
}
