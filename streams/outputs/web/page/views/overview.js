// Is anything wrong, and where: the firing incidents, every site's state, and what has ended.

import { askIncidents } from "../api.js";
import { empty, fill, html } from "../dom.js";
import { firingBadge, stateBadge } from "../parts/badges.js";
import { doubtPanel, foldedList, incidentMarks, isDoubt, isMinor } from "../parts/incidents.js";
import { linkTo } from "../place.js";
import { clock, count, duration, title } from "../words.js";

const MAX_INCIDENTS = 500;
const MAX_FIRING = 100;
const MAX_ENDED = 30;
const WELL = ["live", "recorded"];

export function overview() {
  const element = html("div", { class: "stack" });
  return {
    element,
    async update({ status }) {
      const { incidents, waking } = await askIncidents({ limit: MAX_INCIDENTS });
      const firingTotal = status.sites.reduce((sum, site) => sum + site.firing - site.minor, 0);
      const firing = incidents.filter((one) => one.ended === null && !isDoubt(one));
      const ended = incidents.filter((one) => one.ended !== null && !isDoubt(one));
      const warnings = firing.filter((one) => !isMinor(one));
      const list = (some, most) => foldedList(some, status, most, { withSite: true, causes: incidents });
      fill(
        element,
        headline(status, warnings, Math.max(firingTotal, warnings.length), waking),
        firing.length > 0 && section("Firing", list(firing, MAX_FIRING)),
        doubtPanel(incidents, true),
        section("Sites", siteTable(status, incidents)),
        section("Resolved", ended.length ? list(ended, MAX_ENDED) : empty("No incident has ended yet.")),
      );
    },
  };
}

function section(name, content) {
  return html("section", { class: "panel", "data-key": name }, html("header", {}, html("h2", {}, name)), content);
}

/** Says "All quiet" only when every site is being watched. */
function headline(status, firing, firingTotal, total) {
  const unwell = status.sites.filter((site) => !WELL.includes(site.state));
  const states = Map.groupBy(status.sites, (site) => site.state);
  const summary = [...states].map(([state, sites]) => `${count(sites.length, "site")} ${title(state).toLowerCase()}`);
  const silenced = firing.filter((one) => one.silence).length;
  if (silenced) summary.push(`${count(silenced, "incident")} silenced in Alertmanager`);
  let [level, words] = ["good", "All quiet"];
  if (status.source === "recording") {
    [level, words] = [firing[0]?.severity ?? "unsure", `${count(total, "incident")} in this recording`];
    if (firing.length) summary.push(`${firingTotal} still firing at its end`);
  } else if (firing.length) [level, words] = [firing[0].severity, `${count(firingTotal, "incident")} firing`];
  else if (status.problems.length || status.loading) [level, words] = ["unsure", "No incident known"];
  else if (unwell.length) [level, words] = ["unsure", `Nothing firing, but ${count(unwell.length, "site")} not live`];
  return html("header", { class: `headline ${level}` }, html("h1", {}, words), html("p", {}, summary.join(" · ")));
}

function siteTable(status, incidents) {
  if (!status.sites.length) return empty("The config names no site.");
  const row = (site) => {
    const today = status.source === "live" ? Date.now() / 1000 : site.last;
    const mapped = site.last !== null;
    return html(
      "li",
      { "data-key": site.name },
      html(
        "a",
        { class: "site", href: linkTo({ site: site.name }) },
        html("strong", {}, html("span", { class: "name" }, site.name), firingBadge(site)),
        html("small", {}, `${title(site.kind)} · ${duration(site.slot_seconds)} slots`),
      ),
      stateBadge(site),
      html(
        "div",
        { class: "track" },
        mapped && incidentMarks(incidents, site, site.first, site.last + site.slot_seconds),
        html(
          "div",
          { class: "ends" },
          html("span", {}, mapped ? clock(site.first, site.slot_seconds, today) : "No map yet"),
          mapped && html("span", {}, `latest map ${clock(site.last, site.slot_seconds, today)}`),
        ),
      ),
    );
  };
  return html("ul", { class: "sites" }, status.sites.map(row));
}
