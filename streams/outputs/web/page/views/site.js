// What every site's view has: its state, its time, its incidents, and between them the maps of its kind.

import { ask, askIncidents } from "../api.js";
import { empty, fill, html } from "../dom.js";
import { MEANINGS, stateBadge } from "../parts/badges.js";
import { doubtPanel, foldedList, incidentList, isDoubt, isMinor, openAt } from "../parts/incidents.js";
import { panel } from "../parts/panel.js";
import { release } from "../parts/plot.js";
import { rangeOf } from "../parts/range.js";
import { timeline } from "../parts/timeline.js";
import { here } from "../place.js";
import { clock, count, duration, parseTime, title } from "../words.js";
import { latencyMaps } from "./latency.js";
import { radioMaps } from "./radio.js";
import { regressionMaps } from "./regression.js";
import { tableMaps } from "./table.js";
import { trafficMaps } from "./traffic.js";

/**
 * Each takes the site's layout, and gives an `element` and an async `update(scene)`. A scene has the server's
 * `status`, the `site` and its `layout`, the `place`, the `time` to show, whether that is `following` the latest map,
 * the `range` of the charts and the `moment` marked on them, which can be before the first map that is held, the site's
 * `incidents`, and the warnings that are `open` at that time, the one that the user came for first.
 */
const KINDS = { traffic: trafficMaps, latency: latencyMaps, radio: radioMaps, regression: regressionMaps };
const MAX_INCIDENTS = 300;
const MAX_OPEN = 3;
const MAX_LISTED = 50;

export async function siteView({ name, kind }) {
  const layout = await ask("layout", { site: name });
  const maps = (KINDS[kind] ?? tableMaps)(layout);
  const time = timeline();
  const [head, now, list] = [html("header", { class: "title" }), html("div", { class: "now" }), html("div")];
  const past = panel("", list);
  let drawn;
  return {
    element: html("div", { class: "stack" }, head, time.element, now, maps.element, past.element),
    async update({ status, site, place }) {
      const scene = { ...(await sceneOf(site, place)), status, layout };
      const mapped = site.last !== null;
      fill(head, html("h1", {}, name), stateBadge(site), html("p", {}, facts(site, layout)));
      fill(now, remarks(scene), mapped && situation(scene), doubtPanel(scene.doubts, false));
      past.describe("Incidents");
      const listed = scene.incidents.slice(0, MAX_LISTED);
      const rows = foldedList(scene.incidents, status, MAX_LISTED, { causes: scene.causes });
      fill(list, listed.length ? rows : empty("This site has had no incident."));
      time.element.hidden = maps.element.hidden = !mapped;
      if (!mapped) return;
      time.update(scene);
      // Maps can be large, so they are fetched only when something that they show has changed.
      const settling = status.loading || Math.max(scene.time, scene.range.to) >= site.last;
      const wanted = JSON.stringify([place, scene.time, settling && site.revision, status.loading, listed]);
      if (wanted !== drawn) await maps.update(scene);
      drawn = wanted;
    },
    close() {
      time.close();
      release(maps.element);
    },
  };
}

async function sceneOf(site, place) {
  const asked = parseTime(place.time);
  const following = !Number.isFinite(asked);
  const time = following ? site.last : Math.min(Math.max(asked, site.first), site.last);
  const moment = following ? time : Math.min(Math.max(asked, site.since), site.last);
  const range = rangeOf(site, place, moment);
  const recent = await askIncidents({ site: site.name, limit: MAX_INCIDENTS });
  let { incidents } = recent;
  if (!following && recent.total > incidents.length) {
    const known = new Set(incidents.map((one) => one.incident));
    const earlier = await askIncidents({ site: site.name, to: time, limit: MAX_INCIDENTS });
    incidents = [...incidents, ...earlier.incidents.filter((one) => !known.has(one.incident))];
  }
  const doubts = incidents.filter(isDoubt);
  incidents = incidents.filter((one) => !isDoubt(one));
  const open = incidents
    .filter((one) => isOpen(one, following || asked < time ? time : asked, following))
    .filter((one) => !isMinor(one) || one.incident === place.incident);
  // Another site may know why.
  const causes = open.some((one) => one.cause) ? (await ask("incidents", { from: time, limit: 2000 })).incidents : [];
  open.sort((a, b) => (b.incident === place.incident) - (a.incident === place.incident));
  const current = () => here().time === place.time;
  return {
    site,
    place,
    time,
    moment,
    range,
    following,
    incidents,
    doubts,
    causes,
    open,
    current,
    gone: asked < site.first && asked,
  };
}

function isOpen(incident, time, following) {
  return following ? incident.ended === null : openAt(incident, time);
}

function facts(site, layout) {
  const network = layout.links.length ? [count(layout.nodes.length, "node"), count(layout.links.length, "link")] : [];
  return [title(site.kind), ...network, `${duration(site.slot_seconds)} slots`].join(" · ");
}

function remarks({ site, gone, place, following }) {
  const level = { waiting: "info", warming_up: "info", silent: "critical", behind: "warning" }[site.state];
  return [
    level && html("p", { class: `notice ${level}` }, MEANINGS[site.state]),
    place.time &&
      following &&
      html(
        "p",
        { class: "notice warning" },
        `“${place.time}” is not a time such as 2026-01-31T12:00:00Z. This is the latest map.`,
      ),
    gone !== false &&
      html(
        "p",
        { class: "notice warning" },
        `The maps of ${clock(gone, site.slot_seconds)} are not held. These are the earliest.`,
      ),
  ];
}

/** The incidents of the moment. It keeps its height when there are none, so the maps below it stay put. */
function situation({ status, site, time, incidents, open, causes, following }) {
  if (!open.length) {
    const words =
      following && status.source !== "recording" ? "is firing" : `was open at ${clock(time, site.slot_seconds, time)}`;
    const minor = incidents.filter((one) => isOpen(one, time, following)).length;
    const said = minor ? `No warning ${words}; see ${count(minor, "minor incident")} below.` : `No incident ${words}.`;
    return html("p", { class: "calm" }, said);
  }
  const rest = open.length - MAX_OPEN;
  return html(
    "div",
    { class: "panel" },
    incidentList(open.slice(0, MAX_OPEN), status, { lit: () => true, causes }),
    rest > 0 && html("p", { class: "more" }, `${count(rest, "more incident")} in the list below.`),
  );
}
