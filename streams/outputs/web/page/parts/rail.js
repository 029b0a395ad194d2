// The list of sites that is on every view, and the tab's title.

import { fill, html } from "../dom.js";
import { linkTo } from "../place.js";
import { count, isLocalTime, title, useLocalTime } from "../words.js";
import { firingBadge } from "./badges.js";

const SOURCES = { live: "Live data", simulation: "Simulated data", recording: "A recording" };

function switchZone() {
  useLocalTime(!isLocalTime());
  dispatchEvent(new Event("hashchange"));
}

export function showRail(status, current) {
  const firing = status.sites.reduce((sum, site) => sum + site.firing - site.minor, 0);
  const entry = (site) =>
    html(
      "a",
      { href: linkTo({ site: site.name }), "aria-current": site === current && "page", "data-key": site.name },
      html("span", { class: `dot ${site.state}`, role: "img", "aria-label": title(site.state) }),
      html("span", { class: "name", title: site.name }, site.name),
      html("small", {}, site.kind),
      firingBadge(site),
    );
  fill(
    document.getElementById("sites"),
    html("a", { href: "#", "aria-current": !current && "page" }, html("span", { class: "name" }, "Overview")),
    html("h2", {}, "Sites"),
    status.sites.map(entry),
  );
  const source = [
    SOURCES[status.source],
    html(
      "button",
      { type: "button", onclick: switchZone, title: `Change to ${isLocalTime() ? "UTC" : "local time"}` },
      `Times are ${isLocalTime() ? "local" : "in UTC"} ⇄`,
    ),
    `Version ${status.version}`,
  ];
  fill(
    document.getElementById("source"),
    source.map((line) => html("span", {}, line)),
  );
  fill(document.getElementById("announcer"), `${count(firing, "incident")} firing`);
  document.title = `${firing ? `(${firing}) ` : ""}${current?.name ?? "Overview"} · tomostream`;
}
