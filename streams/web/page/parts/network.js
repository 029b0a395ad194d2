// The nodes and arrows of a topology, as SVG.

import { svg } from "../dom.js";
import { shorten } from "../words.js";

/** With more nodes at the least zoom, only the lit ones are named. */
const MAX_LABELS = 60;

export function shapes(layout, lookOf, width, height, zoom) {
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
  const sides = freeSides(layout.links, points);
  const nodes = [...points].map(([name, at]) => ({ name, at, side: sides.get(name), lit: litNodes.has(name), named }));
  const halo = ({ look, from, to }) =>
    svg("path", { class: `halo ${look.lit}`, d: `M${from}L${to}`, "stroke-width": 8 + 12 * scale });
  return [
    svg("g", {}, lit.map(halo)),
    svg("g", { "aria-hidden": "true" }, [...links.filter(({ look }) => !look.lit), ...lit].map((one) => arrow(one, scale))),
    svg("g", {}, nodes.map((one) => node(one, scale, width))),
  ];
}

/** Fill the box, turned upright if that is its shape, and stretching one way by at most a half. */
function positions(nodes, width, height) {
  const points = nodes.map(({ x, y }) => (height > width ? [y, x] : [x, y]));
  const spans = [0, 1].map((axis) => Math.max(...points.map((point) => point[axis]), 1e-6));
  const fits = [(width - 112) / spans[0], (height - 72) / spans[1]];
  const scales = fits.map((fit) => Math.min(fit, 1.5 * Math.min(...fits)));
  const at = (point) => [width / 2, height / 2].map((mid, axis) => mid + (point[axis] - spans[axis] / 2) * scales[axis]);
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

/** The direction, in radians, of the middle of the widest gap between each node's links. */
function freeSides(links, points) {
  const angles = new Map([...points.keys()].map((name) => [name, []]));
  for (const { source, target } of links) {
    const [[x0, y0], [x1, y1]] = [points.get(source), points.get(target)];
    angles.get(source).push(Math.atan2(y1 - y0, x1 - x0));
    angles.get(target).push(Math.atan2(y0 - y1, x0 - x1));
  }
  const middle = (taken) => {
    taken.sort((a, b) => a - b);
    const gaps = taken.map((angle, at) => (taken[at + 1] ?? taken[0] + 2 * Math.PI) - angle);
    const widest = gaps.indexOf(Math.max(...gaps));
    return taken[widest] + gaps[widest] / 2;
  };
  return new Map([...angles].map(([name, taken]) => [name, middle(taken)]));
}

function node({ name, at: [x, y], side, lit, named }, scale, width) {
  const label = shorten(name, 16);
  const half = 3.8 * label.length;
  const reach = 8 * scale + 7;
  const across = Math.min(Math.max(Math.cos(side) * (reach + half), half + 2 - x), width - half - 2 - x);
  // A label that the edge pushed back over its node goes above it.
  const down = Math.abs(across) < Math.abs(Math.cos(side)) * (reach + half) - 6 ? -reach - 4 : Math.sin(side) * (reach + 6);
  return svg(
    "g",
    { class: `node${lit ? " lit" : ""}`, transform: `translate(${x.toFixed(1)} ${y.toFixed(1)})` },
    svg("title", {}, name),
    svg("circle", { r: 8 * scale }),
    (named || lit) && svg("text", { x: across.toFixed(1), y: (down + 4).toFixed(1) }, label),
  );
}
