// A latency site: the matrix, the links if it has a topology, a ranking, and the history of a pair or a link.

import { byRow, mapAt } from "../api.js";
import { themed } from "../colours.js";
import { fill, html } from "../dom.js";
import { historyOf, historyPanel, lineOf } from "../parts/history.js";
import { bySize } from "../parts/numbers.js";
import { chosen } from "../parts/panel.js";
import { rankingPanel } from "../parts/ranking.js";
import { go, linkWith } from "../place.js";
import { number } from "../words.js";
import { blamedLinks, linksPanel, lossWords, measureOf, showLinkHistory } from "./latency_links.js";
import { LAYERS, NINETY_PERCENT, matrixPanel } from "./matrix.js";

export function latencyMaps({ links }) {
  const pickers = pairPickers();
  const matrix = matrixPanel(links.length ? "half" : "wide", pickers.element);
  const network = linksPanel();
  const ranking = rankingPanel(links.length ? "narrow short" : "narrow");
  const history = historyPanel(links.length ? "wide" : "full");
  const panels = links.length ? [matrix, network, history, ranking] : [matrix, ranking, history];
  return {
    element: html(
      "div",
      { class: "maps" },
      panels.map((one) => one.element),
    ),
    async update(scene) {
      const layer = chosen(LAYERS, scene.place.layer, scene.open[0]?.details.symptom === "loss" ? "loss" : "all");
      const measure = measureOf(layer);
      const wanted = {
        latency: "latency",
        probed: "probed",
        links: measure.map,
        loss: layer === "loss" && "loss",
        deviation: layer === "uncertainty" && "deviation",
        next: layer === "uncertainty" && "probe_next",
      };
      const fetch = async ([key, name]) => [key, await mapAt(scene.site, name, scene.time)];
      const maps = Object.fromEntries(await Promise.all(Object.entries(wanted).map(fetch)));
      const hosts = maps.latency?.rows ?? [];
      const troubled = scene.open.flatMap((one) => cellsOf(one, hosts));
      const pick = picked(scene, troubled, maps);
      const outlines = [...(pick.link ? [] : [{ ...pick, colour: "ink" }]), ...troubled];
      await matrix.update(scene, layer, maps, outlines);
      const rankLinks = links.length && network.update(scene, measure, maps.links, pick.link, maps.latency);
      if (layer === "uncertainty") rankNextProbes(ranking, pick, maps.next, hosts);
      else if (rankLinks) rankLinks(ranking);
      else rankTargets(ranking, pick, maps);
      pickers.update(hosts, pick);
      if (pick.link) await showLinkHistory(history, scene, measure, pick.link);
      else await showPairHistory(history, scene, layer, pick, hosts);
    },
  };
}

/** The two hosts in a name such as "A>B", or undefined. A host's name may itself hold a ">". */
function pairOf(name, hosts) {
  const source = hosts.find((host) => name.startsWith(`${host}>`) && hosts.includes(name.slice(host.length + 1)));
  return source && { source, target: name.slice(source.length + 1) };
}

/** The cells of the matrix that an incident is about: pairs, or the rows and columns of nodes. */
function cellsOf({ kind, subject, details, severity: colour }, hosts) {
  if (kind !== "latency_anomaly") return [];
  const cells = (name) => (hosts.includes(name) ? [{ source: name }, { target: name }] : (pairOf(name, hosts) ?? []));
  return (details.subjects ?? [subject]).flatMap(cells).map((one) => ({ ...one, colour }));
}

/** What the user picked, or else the subject of an incident, or else the first host's first pair. */
function picked({ place, open }, troubled, { latency, probed }) {
  const blamed = open[0] && blamedLinks(open[0])[0];
  const link = place.link ?? (place.source ? undefined : blamed);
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

function rankTargets(ranking, { source, target }, { latency, probed, loss }) {
  const row = latency?.rows.indexOf(source);
  const cells = (latency?.values[row] ?? []).map((rtt, at) => ({
    name: latency.columns[at],
    rtt,
    lost: loss?.values[row]?.[at],
    basis: rtt !== null && probed && (probed.values[row]?.[at] ? "probed" : "inferred"),
  }));
  const rowOf = ({ name, rtt, lost, basis }) => ({
    href: linkWith({ source, target: name }),
    cells: [number(rtt, "ms"), loss ? lossWords(lost) : basis],
    picked: name === target,
  });
  ranking.describe(`From ${source ?? "one host"}`, loss ? "Lossiest first" : "Slowest first");
  const items = bySize(
    cells.filter(({ name }) => name !== source),
    (cell) => (loss ? cell.lost : cell.rtt),
  );
  ranking.show(["Target", "Round trip", loss ? "Loss" : "Basis"], items, rowOf, "No round trip is known yet.");
}

function rankNextProbes(ranking, pick, next, hosts) {
  const items = [...byRow(next)].map(([name, row]) => ({ name, ...row, ...pairOf(name, hosts) }));
  const rowOf = ({ source, target, rtt_ms, deviation_ms }) => ({
    href: linkWith({ source, target, link: null }),
    cells: [rtt_ms === null ? "unknown" : `${number(rtt_ms)} ± ${number(NINETY_PERCENT * deviation_ms, "ms")}`],
    picked: source === pick.source && target === pick.target,
  });
  ranking.describe("Worth probing next", "The least certain pairs, one for each host");
  ranking.show(["Pair", "Round trip"], items, rowOf, next ? "Every pair is probed." : "No list is held yet.");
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

async function showPairHistory(history, scene, layer, { source, target }, hosts) {
  const note = layer === "loss" ? "Share of its recent probes that were lost" : "Round-trip time";
  history.describe(source ? `${source} to ${target}` : "History", note);
  const series = async (map, scale) => {
    const found = source && (await historyOf(scene, map, source, target));
    return found && lineOf(found, source, target, scale);
  };
  const lines = await (layer === "loss" ? lossLines(series) : roundTripLines(series));
  if (!lines) return history.say(scene, "There is no history of this pair.");
  const covers = (cells) => (cells.source ?? source) === source && (cells.target ?? target) === target;
  const incidents = scene.incidents.filter((one) => cellsOf(one, hosts).some(covers));
  return history.draw(scene, lines, layer === "loss" ? "%" : "ms", incidents);
}

async function lossLines(series) {
  const loss = await series("loss", 100);
  return loss && [{ name: "Loss", ...loss, colour: themed("accent") }];
}

/** The estimate, a dot wherever the pair was probed, and the 90% interval wherever it was not. */
async function roundTripLines(series) {
  const [latency, probed, deviation] = await Promise.all(["latency", "probed", "deviation"].map((map) => series(map)));
  if (!latency) return null;
  const { times, values } = latency;
  const probedAt = new Set(probed?.times.filter((_, at) => probed.values[at]));
  const dots = values.map((rtt, at) => (probedAt.has(times[at]) ? rtt : null));
  const bound = (name, side) => {
    const edge = (rtt, at) => {
      const ms = deviation?.values[deviation.times.findLastIndex((time) => time <= times[at])] ?? null;
      return rtt === null || ms === null || dots[at] !== null ? null : Math.max(rtt + side * NINETY_PERCENT * ms, 0);
    };
    return { name, times, values: values.map(edge), colour: themed("accent"), width: 1, dash: "dot" };
  };
  const bounds = [bound("90% interval, top", 1), bound("90% interval, bottom", -1)];
  return [
    { name: "Estimate", ...latency, colour: themed("accent"), width: 1.5 },
    { name: "Probed", times, values: dots, colour: themed("ink"), dots: true },
    ...bounds.filter((line) => line.values.some(Number.isFinite)),
  ];
}
