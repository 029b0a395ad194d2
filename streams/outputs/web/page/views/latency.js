// A latency site: the matrix, the slow links if it has a topology, and the history of a pair or a link.

import { byRow, mapAt } from "../api.js";
import { diverging, themed } from "../colours.js";
import { fill, html } from "../dom.js";
import { historyOf, historyPanel } from "../parts/history.js";
import { bySize, largest, range } from "../parts/numbers.js";
import { panel } from "../parts/panel.js";
import { gauge, rankingPanel } from "../parts/ranking.js";
import { linkLegend, topology } from "../parts/topology.js";
import { go, linkWith } from "../place.js";
import { number, signed } from "../words.js";
import { matrixPanel } from "./matrix.js";

export function latencyMaps({ links }) {
  const pickers = pairPickers();
  const matrix = matrixPanel(links.length ? "half" : "wide", pickers.element);
  const network = topology();
  const map = panel("half", network.element);
  const ranking = rankingPanel(links.length ? "narrow short" : "narrow");
  const history = historyPanel(links.length ? "wide" : "full");
  const panels = links.length ? [matrix, map, history, ranking] : [matrix, ranking, history];
  return {
    element: html(
      "div",
      { class: "maps" },
      panels.map((one) => one.element),
    ),
    async update(scene) {
      const names = ["latency", "probed", "link_delays"];
      const [latency, probed, delays] = await Promise.all(names.map((name) => mapAt(scene.site, name, scene.time)));
      const hosts = latency?.rows ?? [];
      const troubled = scene.open.flatMap((one) => cellsOf(one, hosts));
      const pick = picked(scene, troubled, latency, probed);
      const outlines = [...(pick.link ? [] : [{ ...pick, colour: "ink" }]), ...troubled];
      await matrix.update(scene, latency, probed, outlines);
      if (links.length) showLinks(map, network, ranking, scene, pick, byRow(delays), latency);
      else rankTargets(ranking, pick, latency, probed);
      pickers.update(hosts, pick);
      await showHistory(history, scene, pick, hosts);
    },
  };
}

/** The cells of the matrix that an incident is about: pairs, or the rows and columns of nodes. */
function cellsOf({ kind, subject, details, severity: colour }, hosts) {
  if (kind !== "latency_anomaly") return [];
  const cells = (name) => {
    if (hosts.includes(name)) return [{ source: name }, { target: name }];
    const source = hosts.find((host) => name.startsWith(`${host}>`) && hosts.includes(name.slice(host.length + 1)));
    return source === undefined ? [] : [{ source, target: name.slice(source.length + 1) }];
  };
  return (details.subjects ?? [subject]).flatMap(cells).map((one) => ({ ...one, colour }));
}

function slowLinksOf({ kind, subject, details }) {
  return kind === "slow_link" ? (details.subjects ?? [subject, ...(details.links ?? [])]) : [];
}

/** What the user picked, or else the subject of an incident, or else the first host's first pair. */
function picked({ place, open }, troubled, latency, probed) {
  const slowLink = open.slice(0, 1).flatMap(slowLinksOf)[0];
  const link = place.link ?? (place.source ? undefined : slowLink);
  const source = place.source ?? troubled[0]?.source ?? latency?.rows[0];
  const target = place.target ?? troubled[0]?.target ?? firstTarget(source, latency, probed);
  return { link, source, target };
}

/** A probed one if there is any. */
function firstTarget(source, latency, probed) {
  const row = probed?.values[probed.rows.indexOf(source)];
  const others = (wanted) => latency?.columns.find((host, at) => host !== source && wanted(at));
  return others((at) => row?.[at]) ?? others(() => true);
}

function showLinks(map, network, ranking, scene, pick, delays, latency) {
  const slow = new Set(scene.open.flatMap(slowLinksOf));
  const items = bySize(
    [...delays].map(([name, row]) => ({ name, excess: row.excess_ms })),
    (link) => link.excess,
  );
  // Noise stays grey: the scale reaches at least a quarter of the median round trip.
  const full = Math.max(largest(items.map((link) => link.excess)), 0.25 * range(latency?.values ?? [], 0.49)[1]) || 1;
  const href = (name) => linkWith({ link: name, source: null, target: null });
  const lookOf = ({ name }) => {
    const excess = delays.get(name)?.excess_ms ?? null;
    return {
      colour: excess === null ? null : diverging(excess / full, true),
      weight: 0.3 + 0.7 * Math.max(excess / full, 0),
      words: excess === null ? "Its delay is not known" : `${number(excess, "ms")} slower than usual`,
      href: href(name),
      lit: slow.has(name) ? "alarmed" : name === pick.link && "picked",
    };
  };
  map.describe("Delay of each link", "Above its usual, inferred from the probes that cross it");
  network.draw(scene.layout, lookOf, linkLegend(0, "0", signed(full, milliseconds), "Slow link"));
  const rowOf = ({ name, excess }) => ({
    href: href(name),
    cells: [gauge(signed(excess, milliseconds), excess / full)],
    picked: name === pick.link,
    firing: slow.has(name),
  });
  ranking.describe("Slowest links");
  ranking.show(["Link", "Excess"], items, rowOf, "No delay has been estimated yet.");
}

function milliseconds(value) {
  return number(value, "ms");
}

function rankTargets(ranking, { source, target }, latency, probed) {
  const row = latency?.rows.indexOf(source);
  const cells = (latency?.values[row] ?? []).map((rtt, at) => ({ name: latency.columns[at], rtt, at }));
  const rowOf = ({ name, rtt, at }) => ({
    href: linkWith({ source, target: name }),
    cells: [milliseconds(rtt), rtt !== null && probed && (probed.values[row]?.[at] ? "probed" : "inferred")],
    picked: name === target,
  });
  ranking.describe(`From ${source ?? "one host"}`, "Slowest first");
  const items = bySize(
    cells.filter(({ name }) => name !== source),
    (cell) => cell.rtt,
  );
  ranking.show(["Target", "Round trip", "Basis"], items, rowOf, "No round trip is known yet.");
}

function pairPickers() {
  const onchange = () => go({ source: source.value, target: target.value, link: null });
  const [source, target] = [html("select", { onchange }), html("select", { onchange })];
  const labels = [html("label", {}, "History from", source), html("label", {}, "to", target)];
  return {
    element: html("footer", {}, html("div", { class: "tools" }, labels)),
    update(hosts, pick) {
      for (const [select, value] of [
        [source, pick.source],
        [target, pick.target],
      ]) {
        fill(
          select,
          hosts.map((host) => html("option", { value: host }, host)),
        );
        if (select.value !== value) select.value = value;
      }
    },
  };
}

async function showHistory(history, scene, { link, source, target }, hosts) {
  if (link) {
    const found = await historyOf(scene, "link_delays", link);
    history.describe(`Link ${link}`, "Delay above its usual");
    if (!found) return history.say(`There is no history of ${link}.`);
    const line = {
      name: "Excess delay",
      times: found.times,
      values: found.values[link].excess_ms,
      colour: themed("accent"),
    };
    return history.draw(
      scene,
      [line],
      "ms",
      scene.incidents.filter((one) => slowLinksOf(one).includes(link)),
    );
  }
  history.describe(source ? `${source} to ${target}` : "History", "Round-trip time");
  const [found, probed] = await Promise.all(
    ["latency", "probed"].map((map) => source && historyOf(scene, map, source, target)),
  );
  if (!found) return history.say("There is no history of this pair.");
  const probedAt = new Set(probed?.times.filter((_, at) => probed.values[source][target][at]));
  const { times } = found;
  const values = found.values[source][target];
  const lines = [
    { name: "Estimate", times, values, colour: themed("accent"), width: 1.5 },
    {
      name: "Probed",
      times,
      values: values.map((rtt, at) => (probedAt.has(times[at]) ? rtt : null)),
      colour: themed("ink"),
      dots: true,
    },
  ];
  const covers = (cells) => (cells.source ?? source) === source && (cells.target ?? target) === target;
  return history.draw(
    scene,
    lines,
    "ms",
    scene.incidents.filter((one) => cellsOf(one, hosts).some(covers)),
  );
}
