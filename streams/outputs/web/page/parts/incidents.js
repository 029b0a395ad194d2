// Incidents as a list, and as marks along a stretch of time.

import { html } from "../dom.js";
import { incidentLink } from "../place.js";
import { clock, duration, title } from "../words.js";

const MAX_MARKS = 300;

/** Whether an incident was open in the slot that starts at `time`. */
export function openAt(incident, time) {
  return incident.started <= time && (incident.ended === null || time < incident.ended);
}

/** Rows that lead to each incident's site and moment. `lit` says which to draw in their severity's colour. */
export function incidentList(incidents, status, { withSite = false, lit = (one) => one.ended === null } = {}) {
  const sites = new Map(status.sites.map((site) => [site.name, site]));
  const row = (incident) => {
    const site = sites.get(incident.site);
    const firing = incident.ended === null;
    const until = firing ? Math.max(site.last ?? 0, incident.started) + site.slot_seconds : incident.ended;
    const today = status.source === "live" ? Date.now() / 1000 : site.last;
    return html(
      "li",
      { "data-key": incident.incident },
      html(
        "a",
        { class: `incident ${lit(incident) ? incident.severity : "over"}`, href: incidentLink(incident, site) },
        html("span", { class: "status" }, lit(incident) ? title(incident.severity) : "Resolved"),
        html(
          "span",
          { class: "what" },
          html("strong", {}, incident.summary),
          html(
            "small",
            {},
            [withSite && incident.site, title(incident.kind), incident.subject].filter(Boolean).join(" · "),
          ),
        ),
        html(
          "span",
          { class: "when" },
          html("time", {}, clock(incident.started, site.slot_seconds, today)),
          html("small", {}, `${firing ? "firing for" : "resolved after"} ${duration(until - incident.started)}`),
        ),
      ),
    );
  };
  return html("ul", { class: "incidents" }, incidents.map(row));
}

/** A site's incidents between two times, for a mouse. The lists serve the keyboard. */
export function incidentMarks(incidents, site, start, end) {
  const at = (time) => 100 * Math.min(Math.max((time - start) / (end - start || 1), 0), 1);
  const mark = (incident) =>
    html("a", {
      class: `mark ${incident.severity}${incident.ended === null ? "" : " past"}`,
      style: `left: ${at(incident.started)}%; width: ${at(incident.ended ?? end) - at(incident.started)}%`,
      href: incidentLink(incident, site),
      title: incident.summary,
      tabindex: -1,
      "data-key": incident.incident,
    });
  const within = incidents.filter((one) => one.site === site.name && (one.ended ?? Infinity) > start);
  return html("div", { class: "marks", "aria-hidden": "true" }, within.slice(0, MAX_MARKS).reverse().map(mark));
}
