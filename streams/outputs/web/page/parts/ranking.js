// The top of a long list, with a search that reaches the rest. It is also how the keyboard picks a flow or a link.

import { empty, fill, html } from "../dom.js";
import { panel } from "./panel.js";

const MAX_ROWS = 50;

/**
 * `show` takes `columns` (the headings), `items` in order, each with a `name`, and `rowOf`, which gives an item's
 * `href`, `cells`, and whether it is `picked` or `firing`. Only the rows that are shown are built.
 */
export function rankingPanel(classes) {
  let render = () => {};
  const search = html("input", {
    type: "search",
    placeholder: "Find by name",
    "aria-label": "Find by name",
    oninput: () => render(),
  });
  const list = html("div", { class: "scroll" });
  return {
    ...panel(`ranking ${classes}`, search, list),
    show(columns, items, rowOf, nothing) {
      render = () => {
        const words = search.value.toLowerCase().split(/\s+/);
        const found = items.filter(({ name }) => words.every((word) => name.toLowerCase().includes(word)));
        if (!found.length) return fill(list, empty(items.length ? "No name matches." : nothing));
        const head = html(
          "tr",
          {},
          columns.map((column) => html("th", { scope: "col" }, column)),
        );
        const rows = found.slice(0, MAX_ROWS).map((item) => row(item.name, rowOf(item)));
        const rest = found.length - rows.length;
        const more = rest > 0 && html("p", { class: "more" }, `${rest.toLocaleString("en")} more; search to find one.`);
        return fill(list, html("table", {}, html("thead", {}, head), html("tbody", {}, rows)), more);
      };
      render();
    },
  };
}

/** A value with a bar beside it whose length is `share`, from -1 to 1. */
export function gauge(words, share) {
  const style = `--share: ${Math.min(Math.abs(share) || 0, 1).toFixed(3)}`;
  return html("span", { class: `gauge ${share < 0 ? "below" : "above"}`, style }, words, html("i"));
}

function row(name, { href, cells, picked, firing }) {
  const flag = firing && html("span", { class: "flag", role: "img", "aria-label": "In an incident" });
  return html(
    "tr",
    { "data-key": name, class: picked && "picked" },
    html("th", { scope: "row" }, html("a", { href, title: name, "aria-current": picked && "true" }, flag, name)),
    cells.map((cell) => html("td", {}, cell)),
  );
}
