// A traffic site without the picked circuit or router: what each link would then carry, as of the latest plan.

import { ask } from "../api.js";
import { utilisationColour } from "../colours.js";
import { html } from "../dom.js";
import { bySize, largest } from "../parts/numbers.js";
import { gauge } from "../parts/ranking.js";
import { linkWith } from "../place.js";
import { clock, linkWords, percent, rate } from "../words.js";

/** The share of its load by which a link must gain to count as a detour. */
const GAIN = 0.01;

/** The `title` and `note` of the map, the `look` of each link, and the `table` of them; or only a `note` of why not. */
export async function failureOf(scene) {
  const { link, router } = scene.place;
  if (!link && !router) return { note: "Pick a link or a router to see the network without it." };
  let answer;
  try {
    answer = await ask("whatif", { site: scene.site.name, fail: link ?? router, time: scene.time });
  } catch (error) {
    if (![404, 409].includes(error.status)) throw error;
    return { note: `This failure cannot be shown: ${error.message}.` };
  }
  const loads = new Map(Object.entries(answer.links).map(([name, load]) => [name, { name, ...load }]));
  const busiest = largest([...loads.values()].map((load) => load.then_bps)) || 1;
  return {
    title: `Without ${link ? `the circuit ${link}` : router}`,
    note: noteOf(answer, [...loads.values()], scene),
    look: ({ name }) => lookOf(loads.get(name), busiest),
    table: tableOf([...loads.values()].filter((load) => !load.down)),
  };
}

export function failureLegend() {
  return html("span", {}, html("i", { class: "swatch dead" }), "Failed");
}

function noteOf({ time, stranded, stranded_bps: lost, caveats }, loads, { site }) {
  const full = loads.filter((load) => load.then_utilisation >= 1).map((load) => linkWords(load.name));
  const rated = loads.every((load) => load.down || load.then_utilisation !== null);
  const some = (names) => names.slice(0, 3).join(", ") + (names.length > 3 ? " and others" : "");
  const sentences = [
    `Predicted from the traffic of ${clock(time, site.slot_seconds)}`,
    full.length ? `${some(full)} would be full` : rated && "No link would be full",
    lost > 0 && `About ${rate(lost)} would have no path: ${some(Object.keys(stranded))}`,
    ...caveats,
  ];
  return `${sentences.filter(Boolean).join(". ")}.`;
}

function lookOf({ name, now_bps: now, then_bps: then, then_utilisation: used, down }, busiest) {
  const use = used === null ? "" : `, ${percent(used)} of capacity`;
  return {
    // Without a capacity, the colour compares the link with the busiest one, and stays cool.
    colour: utilisationColour(used ?? then / busiest / 2),
    dead: down,
    weight: Math.sqrt(then / busiest),
    words: `${down ? "Out of service" : `Then: ${rate(then)}${use}`}\nNow: ${rate(now)}`,
    href: linkWith({ link: name, flow: null, router: null }),
    lit: used >= 1 ? "alarmed" : then > (1 + GAIN) * now ? "picked" : undefined,
  };
}

function tableOf(loads) {
  const rated = loads.some((load) => load.then_utilisation !== null);
  const rowOf = ({ name, now_bps: now, then_bps: then, then_utilisation: used }) => ({
    href: linkWith({ link: name, flow: null, router: null }),
    cells: [rate(then), used === null ? "" : gauge(percent(used), used, utilisationColour(used))],
    label: linkWords(name),
    note: `now ${rate(now)}`,
  });
  const items = bySize(loads, (load) => (rated ? load.then_utilisation : load.then_bps));
  return [["Link", "Then", "Used"], items, rowOf, "No link would be left."];
}
