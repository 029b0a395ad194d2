// The top of a long list, with a search that reaches the rest. It is also how the keyboard picks a flow or a link.

import { csvButton } from "../csv.js";
import { empty, fill, html } from "../dom.js";
import { panel } from "./panel.js";
import { matches } from "./search.js";

const MAX_ROWS = 50;
const LONG_NAME = 14;

/**
 * `show` takes `columns` (the headings), `items` in order, each with a `name`, and `rowOf`, which gives an item's
 * `href` and `cells`, perhaps a `label` and a `note`, and whether it is `picked` or `firing`. Only the rows that are
 * shown are built. With a `finder`, the search lists what that finds in place of the items.
 */
export function rankingPanel(classes) {
  let render = () => {};
  let listed;
  const search = html("input", { type: "search", oninput: () => render() });
  const list = html("div", { class: "scroll" });
  const save = csvButton(() => ({ name: box.name(), rows: tableOf(...listed) }));
  const box = panel(`ranking ${classes}`, html("div", { class: "find" }, search, save), list);

  function table(columns, items, rowOf, nothing) {
    [listed, save.hidden] = [[columns, items, rowOf], !items.length];
    if (!items.length) return fill(list, empty(nothing));
    const head = html(
      "tr",
      {},
      columns.map((column) => html("th", { scope: "col" }, column)),
    );
    const rows = items.slice(0, MAX_ROWS).map((item) => row(item.name, rowOf(item)));
    const rest = items.length - rows.length;
    const more = rest > 0 && html("p", { class: "more" }, `${rest.toLocaleString("en")} more; search to find one.`);
    return fill(list, html("table", {}, html("thead", {}, head), html("tbody", {}, rows)), more);
  }

  return {
    ...box,
    show(columns, items, rowOf, nothing, finder) {
      search.placeholder = search.ariaLabel = finder ? "Find a router, port, flow or incident" : "Find by name";
      render = () => {
        const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
        const finds = finder?.(words);
        const findRow = ({ href, kind, note }) => ({ href: href(), cells: [kind], note });
        if (finds) return table(["Found", "Kind"], finds, findRow, "Nothing matches.");
        const found = items.filter(({ name }) => matches(name, words));
        return table(columns, found, rowOf, items.length ? "No name matches." : nothing);
      };
      render();
    },
  };
}

/** A value with a bar beside it whose length is `share`, from -1 to 1. */
export function gauge(words, share, colour) {
  const style = `--share: ${Math.min(Math.abs(share) || 0, 1).toFixed(3)}${colour ? `; --bar: ${colour}` : ""}`;
  return html("span", { class: `gauge ${share < 0 ? "below" : "above"}`, style }, words, html("i"));
}

function row(name, { href, cells, picked, firing, label = name, note }) {
  const flag = firing && html("span", { class: "flag", role: "img", "aria-label": "In an incident" });
  const link = html("a", { href, title: label, "aria-current": picked && "true" }, flag, breakable(label));
  return html(
    "tr",
    { "data-key": name, class: picked && "picked" },
    html("th", { scope: "row" }, link, note && html("small", {}, note)),
    cells.map((cell) => html("td", {}, cell)),
  );
}

/** A long name such as "A>B" goes on to a second line after its arrow. */
function breakable(name) {
  return name
    .split(/(?<=>)/)
    .map((part, at) => (at && name.length > LONG_NAME ? html("span", { class: "rest" }, part) : part));
}

/** Every item with its own numbers in full, or with its cells' words if it has none. */
function tableOf(columns, items, rowOf) {
  const isNumber = (value) => value === null || typeof value === "number";
  const fields = Object.keys(items[0]).filter((field) => isNumber(items[0][field]));
  const words = (item) => rowOf(item).cells.map((cell) => cell?.textContent ?? cell);
  const cells = (item) => (fields.length ? fields.map((field) => item[field]) : words(item));
  return [fields.length ? [columns[0], ...fields] : columns, ...items.map((item) => [item.name, ...cells(item)])];
}
