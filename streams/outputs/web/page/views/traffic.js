// A traffic site: the topology, the flows and links that are furthest from usual, and the history of one of them.

import { askIfThere, byRow, mapAt } from "../api.js";
import { diverging, themed } from "../colours.js";
import { fill, html } from "../dom.js";
import { historyOf, historyPanel } from "../parts/history.js";
import { bySize, largest } from "../parts/numbers.js";
import { chosen, panel, tabs } from "../parts/panel.js";
import { gauge, rankingPanel } from "../parts/ranking.js";
import { linkLegend, topology } from "../parts/topology.js";
import { linkWith } from "../place.js";
import { percent, rate, rateUnit, signed } from "../words.js";

const LISTS = [
  ["flows", "Flows"],
  ["links", "Links"],
];
/** The departure from the expected load at which a link's colour is strongest. */
const FULL_COLOUR = 0.5;
/** The score, in standard deviations, at which a flow's bar is full. */
const FULL_SCORE = 12;
/** The share of the traffic that an outage lost at which a dead link counts as carrying again. */
const BACK_AT = 0.1;
/** The kinds of incident that are about links or flows. */
const KINDS = ["traffic_anomaly", "link_saturated", "lossy_link"];

export function trafficMaps() {
  const network = topology();
  const map = panel("wide", network.element);
  const ranking = rankingPanel("narrow");
  const history = historyPanel();
  return {
    element: html("div", { class: "maps" }, map.element, ranking.element, history.element),
    async update(scene) {
      const names = ["link_loads", "link_anomalies", "flow_anomalies"];
      const tables = await Promise.all(names.map((name) => mapAt(scene.site, name, scene.time)));
      const [loads, inferred, recorded] = tables.map(byRow);
      const flows = mergeFlows(inferred, recorded);
      const anomalies = scene.open.filter((one) => KINDS.includes(one.kind));
      const waking = anomalies.filter((one) => one.severity !== "info");
      const faults = faultsOf(anomalies, loads);
      const pick = picked(scene, [...waking, ...anomalies], flows, loads);
      const route = pick.flow && (await askIfThere("routing", { site: scene.site.name, flow: pick.flow }));
      // An incident knows the path that its flow took, which after a failure is not the configured one.
      const taken = anomalies.find((one) => one.subject === pick.flow && "score" in one.details)?.details.links;
      const path = taken ?? inOrder(scene.layout.links.filter(({ name }) => Object.hasOwn(route?.links ?? {}, name)));
      const lit = new Map(path.map((link) => [link, "picked"]));
      if (scene.place.link) lit.set(scene.place.link, "picked");
      for (const link of waking.flatMap(alarmedLinksOf)) lit.set(link, "alarmed");

      const drawn = scene.layout.links.length > 0;
      map.element.style.display = drawn ? "" : "none";
      ranking.element.style.gridColumn = drawn ? "" : "1 / -1";
      map.describe("Link load against expectation", "Wider arrows carry more. Pick one for its history.");
      const key = linkLegend(-1, `−${percent(FULL_COLOUR)}`, `+${percent(FULL_COLOUR)}`, "Path of an incident");
      network.draw(scene.layout, linkLook(loads, lit, faults), key);
      const list = chosen(LISTS, scene.place.list ?? (pick.link && faults.has(pick.link) ? "links" : undefined));
      fill(ranking.tools, tabs("list", LISTS, list));
      if (list === "flows") rankFlows(ranking, flows, pick, waking);
      else rankLinks(ranking, loads, pick, lit, faults);
      await showHistory(history, scene, pick, path);
    },
  };
}

/** Each flow as its records show it, or else as the links do. */
function mergeFlows(inferred, recorded) {
  return new Map([...inferred, ...[...recorded].filter(([name, flow]) => flow.score !== null || !inferred.has(name))]);
}

/** What the user picked, or else the subject of the first incident, or else the busiest link or flow. */
function picked({ place }, anomalies, flows, loads) {
  if (place.flow || place.link) return { flow: place.flow, link: place.link };
  const [faulty] = faultsOf(anomalies.slice(0, 1), loads).keys();
  if (faulty) return { link: faulty };
  const flow = anomalies.flatMap(flowsOf).find((name) => flows.has(name));
  const link = anomalies.flatMap(linksOf)[0] ?? bySize([...loads], ([, load]) => load.expected_bps)[0]?.[0];
  return flow || !link ? { flow: flow ?? flows.keys().next().value } : { link };
}

function flowsOf(incident) {
  return incident.details.flows ?? [incident.subject];
}

function linksOf(incident) {
  return incident.details.links ?? [];
}

/** Of an outage only the dead links, and not those that took on their traffic. */
function alarmedLinksOf(incident) {
  return incident.details.failed_links?.length ? incident.details.failed_links : linksOf(incident);
}

/** A word for each link that is dead, full or lossy. */
function faultsOf(incidents, loads) {
  const faults = new Map();
  for (const { kind, subject, details } of incidents) {
    if (kind === "link_saturated") faults.set(subject, "full");
    if (kind === "lossy_link") faults.set(subject, `loses ${percent(details.loss)}`);
    // An incident stays open for a few slots after the repair.
    const isBack = (link) => loads.get(link)?.observed_bps > BACK_AT * Math.abs(details.excess_bps);
    for (const link of details.failed_links ?? []) faults.set(link, isBack(link) ? "was dead" : "dead");
  }
  return faults;
}

/** The load's departure from what was expected, as a share of that. */
function departure(load) {
  if (!Number.isFinite(load?.observed_bps) || !Number.isFinite(load.expected_bps)) return null;
  return (load.observed_bps - load.expected_bps) / Math.max(load.expected_bps, 1);
}

function linkLook(loads, lit, faults) {
  const busiest = largest([...loads.values()].map((load) => [load.observed_bps, load.expected_bps])) || 1;
  return ({ name, capacity_bps: capacity }) => {
    const { observed_bps: observed = null, expected_bps: expected = null } = loads.get(name) ?? {};
    const use = capacity && observed !== null ? `, ${percent(observed / capacity)} of capacity` : "";
    return {
      colour: observed === null ? null : diverging(departure(loads.get(name)) / FULL_COLOUR, true),
      weight: Math.sqrt(Math.max(observed, expected, 0) / busiest),
      words: observed === null ? "No load was measured" : `${rate(observed)}${use}\nExpected: ${rate(expected)}`,
      href: linkWith({ link: name, flow: null }),
      lit: lit.get(name),
      label: faults.get(name),
    };
  };
}

function rankFlows(ranking, flows, pick, anomalies) {
  const firing = new Set(anomalies.flatMap(flowsOf));
  const items = bySize(
    [...flows].map(([name, flow]) => ({ name, ...flow })),
    // A flow that has drifted is forecast well, and so has an excess but a low score.
    (flow) => (flow.excess_bps ? FULL_SCORE + Math.abs(flow.score) : flow.score),
  );
  const rowOf = ({ name, excess_bps: excess, score }) => ({
    href: linkWith({ flow: name, link: null }),
    cells: [
      excess === 0 ? "" : signed(excess, rate),
      gauge(
        signed(score, (size) => `${size.toFixed(1)} σ`),
        score / FULL_SCORE,
      ),
    ],
    picked: name === pick.flow,
    firing: firing.has(name),
  });
  ranking.describe("Furthest from usual");
  ranking.show(["Flow", "Excess", "Score"], items, rowOf, "No flow has been estimated yet.");
}

function rankLinks(ranking, loads, pick, lit, faults) {
  const items = bySize(
    [...loads].map(([name, load]) => ({ name, ...load })),
    (load) => (faults.has(load.name) ? Number.MAX_VALUE : departure(load)),
  );
  const rowOf = (load) => ({
    href: linkWith({ link: load.name, flow: null }),
    cells: [
      rate(load.observed_bps),
      faults.get(load.name) ?? gauge(signed(departure(load), percent), departure(load) / FULL_COLOUR),
    ],
    picked: load.name === pick.link,
    firing: lit.get(load.name) === "alarmed",
  });
  ranking.describe("Furthest from usual");
  ranking.show(["Link", "Load", "Change"], items, rowOf, "No link has been measured yet.");
}

/** The names of a path's links, from its start. */
function inOrder(links) {
  const first = links.filter(({ source }) => !links.some(({ target }) => target === source));
  const names = (some) => some.map((link) => link.name);
  return first.length ? [...names(first), ...inOrder(links.filter((link) => !first.includes(link)))] : names(links);
}

/** An inferred flow has an excess only when it stands out, so a quiet one is shown by its score. */
function linesOf(times, { observed_bps: observed, expected_bps: expected, excess_bps: excess, score }) {
  const colour = themed("accent");
  if (excess && !largest(excess))
    return { lines: [{ name: "Score", times, values: score, colour }], unit: "σ from usual" };
  const { unit, size } = rateUnit(largest(excess ?? [observed, expected]));
  const line = (name, bps) => ({ name, times, values: bps.map((value) => value && value / size), colour });
  if (excess) return { lines: [line("Excess over usual", excess)], unit };
  const usual = { ...line("Expected", expected), colour: themed("muted"), dash: "dot", width: 1.5 };
  return { lines: [usual, line("Observed", observed)], unit };
}

/** What a link named ">A" or "A>" is; null for any other. */
function edgeWords(link) {
  if (link.startsWith(">")) return `What enters the network at ${link.slice(1)}`;
  return link.endsWith(">") ? `What leaves the network at ${link.slice(0, -1)}` : null;
}

async function showHistory(history, scene, { flow, link }, path) {
  const name = flow ?? link;
  if (name === undefined) return history.say("No flow or link has been measured yet.");
  const loads = await historyOf(scene, flow ? "flow_loads" : "link_loads", name);
  const measured = loads?.values[name].observed_bps.some(Number.isFinite);
  const found = (flow && !measured && (await historyOf(scene, "link_anomalies", name))) || loads;
  const how = found?.map === "link_anomalies" ? "Inferred from link loads" : "From flow records";
  const inner = path.filter((one) => !edgeWords(one));
  const crosses = inner.length ? ` It crosses ${inner.join(", ")}.` : "";
  const note = flow ? `${how}.${crosses}` : (edgeWords(link) ?? "Observed and expected load");
  history.describe(`${flow ? "Flow" : "Link"} ${name}`, note);
  if (!found) return history.say(`There is no history of ${name}.`);
  const { lines, unit } = linesOf(found.times, found.values[name]);
  const concerns = (one) => one.subject === name || (flow ? flowsOf(one) : linksOf(one)).includes(name);
  return history.draw(scene, lines, unit, scene.incidents.filter(concerns));
}
