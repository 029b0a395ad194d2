// The links of a latency site: what each adds to a round trip, or what it loses.

import { byRow } from "../api.js";
import { diverging, themed } from "../colours.js";
import { fill } from "../dom.js";
import { historyOf, lineOf } from "../parts/history.js";
import { bySize, largest, range } from "../parts/numbers.js";
import { panel, tabs } from "../parts/panel.js";
import { gauge } from "../parts/ranking.js";
import { allLinks, finder, portWords } from "../parts/search.js";
import { linkLegend, topology } from "../parts/topology.js";
import { linkWith } from "../place.js";
import { number, signed } from "../words.js";
import { LEAST_LOSS_SCALE } from "./matrix.js";

const DELAY = {
  layer: "all",
  map: "link_delays",
  column: "excess_ms",
  kind: "slow_link",
  heading: ["Delay of each link", "Above its usual, inferred from the probes that cross it"],
  ranking: ["Slowest links", "Excess"],
  history: ["Delay above its usual", "Excess delay", "ms", 1],
  lit: "Slow link",
  show: (ms) => signed(ms, (size) => number(size, "ms")),
  words: (ms) => (ms === null ? "Its delay is not known" : `${number(ms, "ms")} slower than usual`),
  // Noise stays grey: the scale reaches at least a quarter of the median round trip.
  leastScale: (latency) => 0.25 * range(latency?.values ?? [], 0.49)[1],
};
const LOSS = {
  layer: "loss",
  map: "link_loss",
  column: "loss",
  kind: "lossy_link",
  heading: ["Loss of each link", "Inferred from the probes that cross it"],
  ranking: ["Lossiest links", "Loss"],
  history: ["Share of the round trips that it loses", "Loss", "%", 100],
  lit: "Lossy link",
  show: lossWords,
  words: (loss) => (loss === null ? "Its loss is not known" : `Loses ${lossWords(loss)} of the probes`),
  leastScale: () => LEAST_LOSS_SCALE,
};

export function lossWords(loss) {
  return Number.isFinite(loss) ? `${number(Math.round(1000 * loss) / 10)}%` : number(loss);
}

/** What the links show while the matrix shows this layer. */
export function measureOf(layer) {
  return layer === "loss" ? LOSS : DELAY;
}

/** The links that an incident blames, if it is of one of these kinds. */
export function blamedLinks({ kind, subject, details }, kinds = [DELAY.kind, LOSS.kind]) {
  return kinds.includes(kind) ? [...(details.subjects ?? [subject]), ...(details.links ?? [])] : [];
}

/** `update` draws a measure's map on the topology, and returns a function that lists it in a ranking panel. */
export function linksPanel() {
  const network = topology();
  const box = panel("half", network.element);
  const href = (name) => linkWith({ link: name, source: null, target: null });
  return {
    element: box.element,
    update(scene, measure, map, picked, latency) {
      const rows = byRow(map);
      const valueOf = (name) => rows.get(name)?.[measure.column] ?? null;
      const blamed = new Set(scene.open.flatMap((one) => blamedLinks(one, [measure.kind])));
      const full = Math.max(largest(map?.values ?? []), measure.leastScale(latency)) || 1;
      const lookOf = ({ name }) => ({
        colour: valueOf(name) === null ? null : diverging(valueOf(name) / full, true),
        weight: 0.3 + 0.7 * Math.max(valueOf(name) / full, 0),
        words: measure.words(valueOf(name)),
        href: href(name),
        lit: blamed.has(name) ? "alarmed" : name === picked && "picked",
      });
      box.describe(...measure.heading);
      const choices = [
        [DELAY.layer, "Delay"],
        [LOSS.layer, "Loss"],
      ];
      fill(box.tools, tabs("layer", choices, measure.layer));
      network.draw(scene, lookOf, linkLegend(0, "0", measure.show(full), measure.lit));
      const rowOf = ({ name }) => ({
        href: href(name),
        cells: [gauge(measure.show(valueOf(name)), valueOf(name) / full)],
        picked: name === picked,
        firing: blamed.has(name),
      });
      const items = bySize(
        [...rows.keys()].map((name) => ({ name, [measure.column]: valueOf(name) })),
        ({ name }) => valueOf(name),
      );
      return (ranking) => {
        ranking.describe(measure.ranking[0]);
        ranking.show(
          ["Link", measure.ranking[1]],
          items,
          rowOf,
          "Nothing has been estimated yet.",
          finder(scene, network),
        );
      };
    },
  };
}

export async function showLinkHistory(history, scene, measure, link) {
  const [note, name, unit, scale] = measure.history;
  const found = await historyOf(scene, measure.map, link);
  const ports = allLinks(scene.layout)
    .filter((one) => one.name === link)
    .map(portWords);
  history.describe(`Link ${link}`, [note, ...ports].filter(Boolean).join(". "));
  if (!found) return history.say(scene, `There is no history of ${link}.`);
  const incidents = scene.incidents.filter((one) => blamedLinks(one, [measure.kind]).includes(link));
  return history.draw(
    scene,
    [{ name, ...lineOf(found, link, measure.column, scale), colour: themed("accent") }],
    unit,
    incidents,
  );
}
