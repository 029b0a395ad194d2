// The stretch of time that a chart shows, and the controls that choose it.

import { fill, html } from "../dom.js";
import { go, linkWith } from "../place.js";
import { parseTime, stamp, unstamp } from "../words.js";

export const MAPS_SHOWN = 100;
export const MAPS_AFTER = 25;
const SPANS = new Map([
  ["hour", ["Hour", 3_600]],
  ["day", ["Day", 86_400]],
  ["week", ["Week", 7 * 86_400]],
  ["month", ["Month", 30 * 86_400]],
]);

/** The `name`, `from` and `to` of the range in the place. The name is null for the maps round the moment. */
export function rangeOf(site, place, moment) {
  const [from, to] = [place.from, place.to].map(parseTime);
  if (from < to) return { name: "picked", from, to };
  if (!SPANS.has(place.range)) {
    const end = Math.min(moment + MAPS_AFTER * site.map_seconds, site.last);
    return { name: null, from: end - MAPS_SHOWN * site.map_seconds, to: end };
  }
  // It ends at the latest map for as long as the moment is in it, so that a click on the chart does not move it.
  const [, seconds] = SPANS.get(place.range);
  const end = moment > site.last - seconds ? site.last : moment + seconds / 4;
  return { name: place.range, from: end - seconds, to: end };
}

/** A field for a date and a time in the page's zone. */
export function timeField(label, onTime) {
  const onchange = () => {
    // A year that is half typed is no reason to go there.
    if (Number.parseInt(element.value) >= 1970) onTime(unstamp(element.value));
  };
  const element = html("input", {
    type: "datetime-local",
    "aria-label": label,
    title: label,
    max: "5000-01-01T00:00",
    onchange,
  });
  return {
    element,
    show(time) {
      if (document.activeElement !== element) element.value = stamp(time).slice(0, 16).replace(" ", "T");
    },
  };
}

export function rangePicker() {
  const tabs = html("div", { class: "tabs" });
  const [from, to] = [timeField("From", (time) => go({ from: time })), timeField("To", (time) => go({ to: time }))];
  const ends = html("span", { class: "tools", hidden: true }, from.element, "to", to.element);
  return {
    element: html("div", { class: "tools", role: "group", "aria-label": "Range" }, ends, tabs),
    update(range) {
      const tab = (name, label, changes) =>
        html(
          "a",
          {
            href: linkWith({ range: null, from: null, to: null, ...changes }),
            "aria-current": name === range.name && "true",
          },
          label,
        );
      fill(
        tabs,
        tab(null, "Recent"),
        [...SPANS].map(([name, [label]]) => tab(name, label, { range: name })),
        tab("picked", "Pick", { from: Math.floor(range.from), to: Math.ceil(range.to) }),
      );
      ends.hidden = range.name !== "picked";
      from.show(range.from);
      to.show(range.to);
    },
  };
}
