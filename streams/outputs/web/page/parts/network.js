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
  const named = [...litNodes, ...(layout.nodes.length <= MAX_LABELS * zoom ** 2 ? points.keys() : [])];
  const labels = placeLabels(new Set(named), points, freeSides(layout.links, points), 8 * scale + 7, width);
  const halo = ({ look, from, to }) =>
    svg("path", { class: `halo ${look.lit}`, d: `M${from}L${to}`, "stroke-width": 8 + 12 * scale });
  return [
    svg("g", {}, lit.map(halo)),
    svg(
      "g",
      { "aria-hidden": "true" },
      [...links.filter(({ look }) => !look.lit), ...lit].map((one) => arrow(one, scale)),
    ),
    svg(
      "g",
      {},
      [...points].map(([name, at]) => node(name, at, scale, litNodes.has(name), labels.get(name))),
    ),
    svg("g", { class: "node lit", "pointer-events": "none" }, captions(links)),
  ];
}

/** The `label` of each link that has one, beside its middle. Links between the same nodes say the same thing once. */
function captions(links) {
  const labelled = links.filter(({ look }) => look.label);
  const once = new Map(labelled.map((one) => [[one.link.source, one.link.target].sort() + one.look.label, one]));
  return [...once.values()].map(({ look, at, length }) => {
    const [x, y] = at(length / 2, 22).split(",");
    return svg("text", { x, y: Number(y) + 4 }, look.label);
  });
}

/** Fill the box, turned upright if it is clearly tall, and stretching one way by at most three quarters. */
function positions(nodes, width, height) {
  const points = nodes.map(({ x, y }) => (height > 1.2 * width ? [y, x] : [x, y]));
  const spans = [0, 1].map((axis) => Math.max(...points.map((point) => point[axis]), 1e-6));
  const fits = [(width - 112) / spans[0], (height - 72) / spans[1]];
  const scales = fits.map((fit) => Math.min(fit, 1.75 * Math.min(...fits)));
  const at = (point) =>
    [width / 2, height / 2].map((mid, axis) => mid + (point[axis] - spans[axis] / 2) * scales[axis]);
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

/** Each name goes on its node's free side, or else on another. One that fits nowhere is left to the tooltip. */
function placeLabels(names, points, sides, reach, width) {
  const labels = new Map();
  const placed = [];
  for (const name of names) {
    const [x, y] = points.get(name);
    const text = shorten(name, 16);
    const half = 3.8 * text.length;
    const spot = (side) => ({
      text,
      half,
      x: x + Math.cos(side) * (reach + half),
      y: y + Math.sin(side) * (reach + 6),
    });
    const apart = (a, b) => Math.abs(a.y - b.y) > 12 || Math.abs(a.x - b.x) > a.half + b.half;
    const fits = (label) => label.x > half && label.x < width - half && placed.every((other) => apart(label, other));
    const label = [0, 1, -1, 2].map((turns) => spot(sides.get(name) + (turns * Math.PI) / 2)).find(fits);
    if (label) placed.push(label);
    labels.set(name, label);
  }
  return labels;
}

function node(name, [x, y], scale, lit, label) {
  return svg(
    "g",
    { class: `node${lit ? " lit" : ""}` },
    svg("circle", { cx: x.toFixed(1), cy: y.toFixed(1), r: 8 * scale }, svg("title", {}, name)),
    label && svg("text", { x: label.x.toFixed(1), y: (label.y + 4).toFixed(1) }, label.text),
  );
}
