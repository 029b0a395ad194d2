// Incidents as a list, and as marks along a stretch of time.

import { html } from "../dom.js";
import { incidentLink } from "../place.js";
import { capital, clock, count, duration, linkWords, percent, title } from "../words.js";

const MAX_MARKS = 300;
const MAX_DOUBTS = 8;
const MAX_PORTS = 4;
const TALKER_FIELDS = {
  src_addr: "from",
  dst_addr: "to",
  proto: "protocol",
  src_port: "from port",
  dst_port: "to port",
  src_as: "from AS",
  dst_as: "to AS",
};

/** Whether an incident was open in the slot that starts at `time`. */
export function openAt(incident, time) {
  return incident.started <= time && (incident.ended === null || time < incident.ended);
}

export const isDoubt = (incident) => incident.kind === "doubt";
export const isMinor = (incident) => incident.severity === "info";

/** The warnings, and under them the incidents of `info`, folded away. Each part lists `most` at most. */
export function foldedList(incidents, status, most, options) {
  const [waking, minor] = [incidents.filter((one) => !isMinor(one)), incidents.filter(isMinor)];
  const part = (some) => [
    incidentList(some.slice(0, most), status, options),
    some.length > most && html("p", { class: "more" }, `Only the first ${most} are listed.`),
  ];
  return [
    waking.length > 0 && part(waking),
    minor.length > 0 &&
      html("details", { class: "minor" }, html("summary", {}, count(minor.length, "minor incident")), part(minor)),
  ];
}

/** What seems wrong with the tables or the devices, each with its remedy. Nothing if there is no doubt. */
export function doubtPanel(incidents, withSite) {
  const doubts = incidents.filter((one) => isDoubt(one) && one.ended === null);
  const row = (doubt) =>
    html(
      "li",
      { "data-key": doubt.incident },
      html("strong", {}, `${withSite ? `${doubt.site}: ` : ""}${doubt.summary}.`),
      html("span", {}, `${capital(doubt.details.remedy ?? "")}.`),
    );
  return (
    doubts.length > 0 &&
    html(
      "section",
      { class: "panel", "data-key": "doubts" },
      html("header", {}, html("h2", {}, "Doubtful")),
      html("ul", { class: "doubts" }, doubts.slice(0, MAX_DOUBTS).map(row)),
      doubts.length > MAX_DOUBTS && html("p", { class: "more" }, `${count(doubts.length - MAX_DOUBTS, "more doubt")}.`),
    )
  );
}

/**
 * Rows that lead to each incident's site and moment, with those that another explains set in under it. `lit` says
 * which to draw in their severity's colour, and `causes` holds further incidents that may explain these.
 */
export function incidentList(
  incidents,
  status,
  { withSite = false, lit = (one) => one.ended === null, causes = [] } = {},
) {
  const sites = new Map(status.sites.map((site) => [site.name, site]));
  const listed = new Map(incidents.map((one) => [one.incident, one]));
  const head = (one) => (listed.has(one.cause) ? head(listed.get(one.cause)) : one);
  const stories = Map.groupBy(incidents, head);
  const row = (incident, under) => {
    const cause = !under && causes.find((one) => one.incident === incident.cause);
    const site = sites.get(incident.site);
    const firing = incident.ended === null;
    // While a site's source cannot be read its maps stand still, but its incidents go on.
    const now = status.source === "live" && site.state === "silent" ? Math.floor(status.now) : 0;
    const until = incident.ended ?? Math.max(now, Math.max(site.last ?? 0, incident.started) + site.slot_seconds);
    const today = status.source === "live" ? Date.now() / 1000 : site.last;
    const facts = [
      withSite && incident.site,
      kindOf(incident),
      site.kind === "traffic" ? linkWords(incident.subject) : incident.subject,
      ports(incident),
    ];
    return html(
      "li",
      {
        class: [under && "symptom", incident.silence && "silenced"].filter(Boolean).join(" "),
        "data-key": incident.incident,
      },
      html(
        "a",
        { class: `incident ${lit(incident) ? incident.severity : "over"}`, href: incidentLink(incident, site) },
        html("span", { class: "status" }, title(incident.severity)),
        html(
          "span",
          { class: "what" },
          html("strong", {}, incident.summary),
          cause && html("span", {}, `${cause.site}: ${cause.summary}`),
          talkers(incident.details.talkers),
          incident.silence && silenced(incident.silence, today),
          html("small", {}, facts.filter(Boolean).join(" · ")),
        ),
        html(
          "span",
          { class: "when" },
          html("time", {}, clock(incident.started, site.slot_seconds, today)),
          html("small", {}, `${firing ? "firing for" : "resolved after"} ${duration(until - incident.started)}`),
        ),
      ),
      incident.silence_url &&
        !incident.silence &&
        html("a", { class: "action", href: incident.silence_url, target: "_blank", rel: "noreferrer" }, "Silence"),
    );
  };
  const story = ([first, all]) => [row(first, false), all.filter((one) => one !== first).map((one) => row(one, true))];
  return html("ul", { class: "incidents" }, [...stories].map(story));
}

function kindOf({ kind, details }) {
  return details.failed_links?.length ? "Dead link" : title(kind);
}

function ports({ details: { interfaces = [] } }) {
  const rest = interfaces.length - MAX_PORTS;
  return interfaces.slice(0, MAX_PORTS).join(", ") + (rest > 0 ? ` and ${count(rest, "more port")}` : "");
}

function silenced({ until, by, comment }, today) {
  const words = `Silenced until ${clock(until, 60, today)}${by && ` by ${by}`}${comment && `: ${comment}`}`;
  return html("span", { class: "talkers" }, html("span", { class: "talker silence" }, words));
}

/** Who makes up a flow's excess. */
function talkers(listed) {
  const chip = ({ field, value, share }) =>
    html("span", { class: "talker" }, `${TALKER_FIELDS[field] ?? field} `, html("b", {}, value), ` ${percent(share)}`);
  return listed?.length > 0 && html("span", { class: "talkers" }, listed.map(chip));
}

/** A site's warnings between two times, for a mouse. The lists serve the keyboard. */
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
  const within = incidents.filter((one) => one.site === site.name && !isMinor(one) && (one.ended ?? Infinity) > start);
  return html("div", { class: "marks", "aria-hidden": "true" }, within.slice(0, MAX_MARKS).reverse().map(mark));
}
