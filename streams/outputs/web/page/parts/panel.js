// The box round a map or a list, and the tabs in its corner.

import { fill, html } from "../dom.js";
import { linkWith } from "../place.js";

/** `describe` sets the heading and the line under it; `tools` is for tabs and pickers. */
export function panel(classes, ...content) {
  const heading = html("div", { class: "heading" });
  const tools = html("div", { class: "tools" });
  return {
    element: html("section", { class: `panel ${classes}` }, html("header", {}, heading, tools), content),
    tools,
    name: () => heading.querySelector("h2").textContent,
    describe: (name, note) => fill(heading, html("h2", {}, name), note && html("p", {}, note)),
  };
}

/** Links that set one parameter of the place. `choices` holds pairs of a value and its label. */
export function tabs(parameter, choices, current) {
  const tab = ([value, label]) =>
    html("a", { href: linkWith({ [parameter]: value }), "aria-current": value === current && "true" }, label);
  return html("div", { class: "tabs" }, choices.map(tab));
}

/** `wanted` if it is the value of one of the choices, and otherwise the fallback. */
export function chosen(choices, wanted, fallback = choices[0][0]) {
  return choices.some(([value]) => value === wanted) ? wanted : fallback;
}
