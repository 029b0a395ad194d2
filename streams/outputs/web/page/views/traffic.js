// A traffic site: the topology, the flows and links that are furthest from usual, and the history of one of them.

import { askIfThere, byRow, mapAt } from "../api.js";
import { diverging, themed, utilisationColour } from "../colours.js";
import { fill, html } from "../dom.js";
import { historyOf, historyPanel, lineOf } from "../parts/history.js";
import { bySize, largest } from "../parts/numbers.js";
import { chosen, panel, tabs } from "../parts/panel.js";
import { gauge, rankingPanel } from "../parts/ranking.js";
import { allLinks, finder, portWords } from "../parts/search.js";
import { linkLegend, MANY_NODES, rampLegend, topology } from "../parts/topology.js";
import { linkWith } from "../place.js";
import { linkWords, percent, rate, rateUnit, signed } from "../words.js";
import { failureLegend, failureOf } from "./traffic_failure.js";

const LISTS = [
  ["flows", "Flows"],
  ["links", "Links"],
];
const COLOURS = [
  ["change", "Against usual"],
  ["utilisation", "Utilisation"],
];
/** A third way to colour the map, at a site that has made a plan. */
const FAILURE = ["failure", "If it fails"];
/** The departure from the expected load at which a link's colour is strongest. */
const FULL_COLOUR = 0.5;
/** The score, in standard deviations, at which a flow's bar is full. */
const FULL_SCORE = 12;
/** The share of the traffic that an outage lost at which a dead link counts as carrying again. */
const BACK_AT = 0.1;
/** The kinds of incident that are about links or flows. */
const KINDS = ["traffic_anomaly", "link_saturated", "lossy_link"];

export function trafficMaps(layout) {
  const links = new Map(allLinks(layout).map((link) => [link.name, link]));
  const network = topology();
  const map = panel("wide", network.element);
  const ranking = rankingPanel("narrow");
  const history = historyPanel();
  return {
    element: html(
      "div",
      { class: `maps${layout.nodes.length > MANY_NODES ? " large" : ""}` },
      map.element,
      ranking.element,
      history.element,
    ),
    async update(scene) {
      const names = ["link_loads", "link_anomalies", "flow_anomalies"];
      const tables = await Promise.all(names.map((name) => mapAt(scene.site, name, scene.time)));
      const [loads, inferred, recorded] = tables.map(byRow);
      for (const [name, load] of loads) load.utilisation = shareOf(load.observed_bps, links.get(name)?.capacity_bps);
      const flows = mergeFlows(inferred, recorded);
      const anomalies = scene.open.filter((one) => KINDS.includes(one.kind));
      const waking = anomalies.filter((one) => one.severity !== "info");
      const faults = faultsOf(anomalies, loads);
      const pick = picked(scene, [...waking, ...anomalies], flows, loads, links);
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
      const colours = scene.site.maps.includes("demands") ? [...COLOURS, FAILURE] : COLOURS;
      const colour = chosen(colours, scene.place.colour);
      const byUse = colour !== "change";
      const failure = colour === "failure" ? await failureOf(scene) : {};
      fill(map.tools, tabs("colour", colours, colour));
      const find = finder(scene, network, layout.flows ?? [...flows.keys()]);
      if (failure.look) {
        map.describe(failure.title, failure.note);
        // Nothing is faded round a failed router, since its traffic can move anywhere.
        const whole = { ...scene, place: { ...scene.place, router: undefined } };
        network.draw(whole, failure.look, [useLegend("Would be full"), failureLegend()]);
        fill(ranking.tools);
        ranking.describe("Fullest after it");
        ranking.show(...failure.table, find);
        return showHistory(history, scene, pick, path, links);
      }
      const rated = layout.links.some((link) => link.capacity_bps);
      map.describe(
        byUse ? "Link load as a share of capacity" : "Link load against expectation",
        failure.note ??
          (byUse && !rated
            ? "No link has a capacity_bps in the table of links."
            : "Wider arrows carry more. Pick a link or a router."),
      );
      network.draw(scene, linkLook(loads, lit, faults, byUse), legendOf(byUse, faults));
      const { router } = scene.place;
      const ofLinks = byUse || router || (pick.link && faults.has(pick.link));
      const list = chosen(LISTS, scene.place.list ?? (ofLinks ? "links" : undefined));
      fill(ranking.tools, tabs("list", LISTS, list));
      const only = (rows, nodesOf) => new Map([...rows].filter(([name]) => !router || nodesOf(name)?.includes(router)));
      const table =
        list === "flows"
          ? flowTable(
              only(flows, (name) => name.split(">")),
              pick,
              waking,
            )
          : linkTable(
              only(loads, (name) => links.get(name)?.nodes),
              { pick, lit, faults, byUse, links, router },
            );
      ranking.describe(byUse && list === "links" ? "Fullest" : "Furthest from usual", router && `Of ${router}`);
      ranking.show(...table, find);
      return showHistory(history, scene, pick, path, links);
    },
  };
}

/** Each flow as its records show it, or else as the links do. */
function mergeFlows(inferred, recorded) {
  return new Map([...inferred, ...[...recorded].filter(([name, flow]) => flow.score !== null || !inferred.has(name))]);
}

/** What the user picked, or else the subject of the first incident, or else the busiest link or flow. */
function picked({ place }, anomalies, flows, loads, links) {
  if (place.flow || place.link) return { flow: place.flow, link: place.link };
  const own = [...loads].filter(([name]) => links.get(name)?.nodes.includes(place.router));
  if (own.length) return { link: bySize(own, ([, load]) => departure(load))[0][0] };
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

function shareOf(bps, capacity) {
  return capacity && bps !== null ? bps / capacity : null;
}

function useLegend(alarm) {
  const colours = Array.from({ length: 11 }, (_, step) => utilisationColour(step / 10));
  return rampLegend(colours, "0%", "100%", alarm);
}

function legendOf(byUse, faults) {
  return [
    byUse
      ? useLegend("Path of an incident")
      : linkLegend(-1, `−${percent(FULL_COLOUR)}`, `+${percent(FULL_COLOUR)}`, "Path of an incident"),
    [...faults.values()].includes("dead") && html("span", {}, html("i", { class: "swatch dead" }), "Dead"),
  ];
}

function linkLook(loads, lit, faults, byUse) {
  const busiest = largest([...loads.values()].map((load) => [load.observed_bps, load.expected_bps])) || 1;
  return ({ name, capacity_bps: capacity }) => {
    const { observed_bps: observed = null, expected_bps: expected = null } = loads.get(name) ?? {};
    const use = capacity && observed !== null ? `, ${percent(observed / capacity)} of capacity` : "";
    const share = shareOf(observed, capacity);
    const change = observed === null ? null : diverging(departure(loads.get(name)) / FULL_COLOUR, true);
    return {
      colour: byUse ? (share === null ? null : utilisationColour(share)) : change,
      dead: faults.get(name) === "dead",
      weight: Math.sqrt(Math.max(observed, expected, 0) / busiest),
      words: observed === null ? "No load was measured" : `${rate(observed)}${use}\nExpected: ${rate(expected)}`,
      href: linkWith({ link: name, flow: null }),
      lit: lit.get(name),
      label: faults.get(name),
    };
  };
}

/** What a ranking panel shows of the flows. */
function flowTable(flows, pick, anomalies) {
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
  return [["Flow", "Excess", "Score"], items, rowOf, "No flow is listed."];
}

/** The same of the links. Those of one `router` are shown with its own ports. */
function linkTable(loads, { pick, lit, faults, byUse, links, router }) {
  const change = (load) => gauge(signed(departure(load), percent), departure(load) / FULL_COLOUR);
  const use = ({ utilisation }) => gauge(percent(utilisation), utilisation, utilisationColour(utilisation));
  const portsOf = (link) =>
    link.source === (router ?? link.source) && link.source ? link.source_ports : link.target_ports;
  const items = bySize(
    [...loads].map(([name, load]) => ({ name, ...load })),
    (load) => (faults.has(load.name) ? Number.MAX_VALUE : byUse ? load.utilisation : departure(load)),
  );
  const rowOf = (load) => ({
    href: linkWith({ link: load.name, flow: null }),
    cells: [rate(load.observed_bps), faults.get(load.name) ?? (byUse ? use : change)(load)],
    label: linkWords(load.name),
    note: links.has(load.name) && portsOf(links.get(load.name)).join(", "),
    picked: load.name === pick.link,
    firing: lit.get(load.name) === "alarmed",
  });
  return [["Link", "Load", byUse ? "Used" : "Change"], items, rowOf, "No link has been measured yet."];
}

/** The names of a path's links, from its start. */
function inOrder(links) {
  const first = links.filter(({ source }) => !links.some(({ target }) => target === source));
  const names = (some) => some.map((link) => link.name);
  return first.length ? [...names(first), ...inOrder(links.filter((link) => !first.includes(link)))] : names(links);
}

/** An inferred flow has an excess only when it stands out, so a quiet one is shown by its score. */
function linesOf(found, row) {
  const colour = themed("accent");
  const { excess_bps: excess, ...rest } = (found.highs ?? found.values)[row];
  const size = excess ? largest([excess, found.lows?.[row].excess_bps ?? []]) : largest(Object.values(rest));
  if (excess && !size)
    return { lines: [{ name: "Score", ...lineOf(found, row, "score"), colour }], unit: "σ from usual" };
  const { unit, size: bps } = rateUnit(size);
  const line = (name, column) => ({ name, ...lineOf(found, row, column, 1 / bps), colour });
  if (excess) return { lines: [line("Excess over usual", "excess_bps")], unit };
  const usual = { ...line("Expected", "expected_bps"), colour: themed("muted"), dash: "dot", width: 1.5 };
  return { lines: [usual, line("Observed", "observed_bps")], unit };
}

/** What a link named ">A" or "A>" is; null for any other. */
function edgeWords(link) {
  if (link.startsWith(">")) return `What enters the network at ${link.slice(1)}`;
  return link.endsWith(">") ? `What leaves the network at ${link.slice(0, -1)}` : null;
}

async function showHistory(history, scene, { flow, link }, path, links) {
  const name = flow ?? link;
  if (name === undefined) return history.say(scene, "No flow or link has been measured yet.");
  const loads = await historyOf(scene, flow ? "flow_loads" : "link_loads", name);
  const measured = loads?.values[name].observed_bps.some(Number.isFinite);
  const found = (flow && !measured && (await historyOf(scene, "link_anomalies", name))) || loads;
  const how = found?.map === "link_anomalies" ? "Inferred from link loads" : "From flow records";
  const inner = path.filter((one) => !edgeWords(one));
  const crosses = inner.length ? ` It crosses ${inner.join(", ")}.` : "";
  const capacity = links.get(link)?.capacity_bps;
  const facts = [
    edgeWords(link ?? "") ?? "Observed and expected load",
    links.has(link) && portWords(links.get(link)),
    capacity && `Capacity ${rate(capacity)}`,
  ];
  const gaps = scene.layout.flows ? " It is recorded only while it is among the top flows." : "";
  if (flow) history.describe(`Flow ${name}`, `${how}.${crosses}${gaps}`);
  else
    history.describe(
      `${linkWords(name) === name ? "Link" : "Traffic"} ${linkWords(name)}`,
      facts.filter(Boolean).join(" · "),
    );
  if (!found) return history.say(scene, `There is no history of ${linkWords(name)} in this range.`);
  const { lines, unit } = linesOf(found, name);
  const concerns = (one) => one.subject === name || (flow ? flowsOf(one) : linksOf(one)).includes(name);
  return history.draw(scene, lines, unit, scene.incidents.filter(concerns));
}
