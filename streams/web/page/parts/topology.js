// A network, with one arrow for each directed link.

import { divergingScale } from "../colours.js";
import { fill, html, svg } from "../dom.js";
import { shorten } from "../words.js";

const MAX_LABELS = 60;
const MAX_ZOOM = 16;

/**
 * `draw` takes the site's layout and a function that gives each link's look: `colour` (null if unknown), `weight`
 * from 0 to 1, `words`, `href`, and `lit` ("alarmed", "picked" or nothing).
 */
export function topology() {
  let zoom = 1;
  let redraw = () => {};
  const picture = svg("svg", { role: "img", "aria-label": "The topology. The list beside it has the same values." });
  const window = html("div", { class: "window" }, picture);
  const legend = html("div", { class: "legend" });
  const zoomButton = (label, sign, by) =>
    html("button", { type: "button", "aria-label": label, title: label, onclick: () => zoomBy(by) }, sign);
  const zooms = html("div", { class: "steps" }, zoomButton("Zoom out", "−", 0.5), zoomButton("Zoom in", "+", 2));
  new ResizeObserver(() => redraw()).observe(window, { box: "border-box" });

  function zoomBy(factor) {
    const by = Math.min(Math.max(zoom * factor, 1), MAX_ZOOM) / zoom;
    const [x, y] = [window.scrollLeft + window.offsetWidth / 2, window.scrollTop + window.offsetHeight / 2];
    zoom *= by;
    redraw();
    window.scrollTo(by * x - window.offsetWidth / 2, by * y - window.offsetHeight / 2);
  }

  return {
    element: html("div", { class: "topology" }, window, html("footer", {}, legend, zooms)),
    draw(layout, lookOf, key) {
      fill(legend, key);
      redraw = () => {
        const [width, height] = [zoom * window.offsetWidth, zoom * window.offsetHeight];
        window.classList.toggle("zoomed", zoom > 1);
        picture.setAttribute("width", width);
        picture.setAttribute("height", height);
        if (width) fill(picture, shapes(layout, lookOf, width, height, zoom));
      };
      redraw();
    },
  };
}

/** The legend of links coloured by `diverging` from `low` to 1. */
export function linkLegend(low, lowWords, highWords, litWords) {
  const colours = divergingScale(low, true).map(([, colour]) => colour);
  const ramp = html("i", { class: "ramp", style: `background: linear-gradient(to right, ${colours})` });
  return [
    html("span", {}, lowWords, ramp, highWords),
    html("span", {}, html("i", { class: "swatch alarmed" }), litWords),
    html("span", {}, html("i", { class: "swatch unknown" }), "No data"),
  ];
}

function shapes(layout, lookOf, width, height, zoom) {
  const points = positions(layout.nodes, width, height);
  // Marks shrink as the picture gets crowded.
  const scale = Math.min(Math.max(Math.sqrt((width * height) / layout.nodes.length) / 130, 0.3), 1);
  const lanes = new Map();
  const links = layout.links.map((link) => {
    const ends = JSON.stringify([link.source, link.target]);
    lanes.set(ends, (lanes.get(ends) ?? -1) + 1);
    const look = lookOf(link);
    return { link, look, ...course(points.get(link.source), points.get(link.target), lanes.get(ends), scale) };
  });
  const lit = links.filter(({ look }) => look.lit);
  const litNodes = new Set(lit.flatMap(({ link }) => [link.source, link.target]));
  const named = layout.nodes.length <= MAX_LABELS * zoom ** 2;
  const halo = ({ look, from, to }) =>
    svg("path", { class: `halo ${look.lit}`, d: `M${from}L${to}`, "stroke-width": 8 + 12 * scale });
  return [
    svg("g", {}, lit.map(halo)),
    svg("g", {}, [...links.filter(({ look }) => !look.lit), ...lit].map((one) => arrow(one, scale))),
    svg("g", {}, layout.nodes.map(({ name }) => node(name, points.get(name), scale, litNodes.has(name), named))),
  ];
}

/** Fill the box, turned upright if that is its shape, and stretching one way by at most a half. */
function positions(nodes, width, height) {
  const points = nodes.map(({ x, y }) => (height > width ? [y, x] : [x, y]));
  const spans = [0, 1].map((axis) => Math.max(...points.map((point) => point[axis]), 1e-6));
  const fits = [(width - 88) / spans[0], (height - 64) / spans[1]];
  const scales = fits.map((fit) => Math.min(fit, 1.5 * Math.min(...fits)));
  const at = (point) => [width / 2, height / 2 + 6].map((mid, axis) => mid + (point[axis] - spans[axis] / 2) * scales[axis]);
  return new Map(nodes.map(({ name }, nth) => [name, at(points[nth])]));
}

/** A link keeps to the right of the line between its nodes. `at` goes along it from its start, and then sideways. */
function course([x0, y0], [x1, y1], lane, scale) {
  const length = Math.hypot(x1 - x0, y1 - y0) || 1;
  const [dx, dy] = [(x1 - x0) / length, (y1 - y0) / length];
  const at = (along, aside = 0) => {
    const right = (4.5 + 9 * lane) * scale + aside;
    return `${(x0 + dx * along - dy * right).toFixed(1)},${(y0 + dy * along + dx * right).toFixed(1)}`;
  };
  const gap = Math.min(13 * scale, length / 4);
  return { at, gap, length, from: at(gap), to: at(length - gap) };
}

/** A shaft with a barb on its outer side, so that the two directions lie close together. */
function arrow({ link, look, at, gap, length, from, to }, scale) {
  const half = (0.9 + 2.2 * look.weight) * scale;
  const tip = length - gap;
  const neck = Math.max(tip - 3 * half - 7 * scale, gap);
  const outline = [at(gap, -half), at(tip, -half), at(neck, half + 4.5 * scale), at(neck, half), at(gap, half)];
  return svg(
    "a",
    { class: "link", href: look.href, tabindex: -1, "data-key": link.name, "data-lit": look.lit },
    svg("title", {}, `${link.name}\n${look.words}`),
    svg("path", { class: "reach", d: `M${from}L${to}`, "stroke-width": 9 * scale }),
    look.colour
      ? svg("path", { class: "shaft", d: `M${outline.join("L")}Z`, fill: look.colour })
      : svg("path", { class: "unknown", d: `M${from}L${to}` }),
  );
}

function node(name, [x, y], scale, lit, named) {
  return svg(
    "g",
    { class: `node${lit ? " lit" : ""}`, transform: `translate(${x.toFixed(1)} ${y.toFixed(1)})` },
    svg("title", {}, name),
    svg("circle", { r: 8 * scale }),
    (named || lit) && svg("text", { y: -8 * scale - 6 }, shorten(name, 16)),
  );
}
