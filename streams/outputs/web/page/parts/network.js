// The nodes and arrows of a topology, as SVG.

import { svg } from "../dom.js";
import { linkWith } from "../place.js";
import { shorten } from "../words.js";
import { portWords } from "./search.js";

/** The square pixels for each node that is named without being lit. Zooming in makes room for more. */
const AREA_A_LABEL = 12_000;

/** `found` holds the `nodes` and `links` of a search, and `router` is the one whose neighbourhood is shown. */
export function shapes(layout, lookOf, { width, height, found, router }) {
  const points = positions(layout, width, height);
  // Marks shrink as the picture gets crowded.
  const scale = Math.min(Math.max(Math.sqrt((width * height) / layout.nodes.length) / 130, 0.3), 1);
  const lanes = new Map();
  const links = layout.links.map((link) => {
    const ends = JSON.stringify([link.source, link.target]);
    lanes.set(ends, (lanes.get(ends) ?? -1) + 1);
    const look = lookOf(link);
    if (found.links.has(link.name)) look.lit ||= "found";
    return { link, look, ...course(points.get(link.source), points.get(link.target), lanes.get(ends), scale) };
  });
  const endsOf = (some) => some.flatMap(({ link }) => [link.source, link.target]);
  const [dead, lit] = [links.filter(({ look }) => look.dead), links.filter(({ look }) => look.lit)];
  const near = links.filter(({ link }) => [link.source, link.target].includes(router));
  const sought = links.filter(({ link }) => found.links.has(link.name));
  // All else fades while the user looks for something or at one router. A dead link never does.
  const focus = new Set([...near, ...sought]);
  const stars = new Set([router, ...found.nodes].filter((name) => points.has(name)));
  const focused = focus.size + stars.size > 0;
  const kept = new Set([...stars, ...endsOf(dead), ...endsOf([...focus])]);
  const litNodes = new Set([...kept, ...(focused ? [] : endsOf(lit))]);
  const degrees = Map.groupBy(endsOf(links), (name) => name);
  const hubs = [...points.keys()].sort((a, b) => degrees.get(b).length - degrees.get(a).length);
  const named = [...litNodes, ...hubs.slice(0, Math.max((width * height) / AREA_A_LABEL, 16))];
  const crosses = dead.map((one) => ({
    ...one,
    middle: one
      .at(one.length / 2, -4.5 * scale)
      .split(",")
      .map(Number),
  }));
  const taken = crosses.map(({ middle: [x, y] }) => ({ x, y, half: 14 }));
  const labels = placeLabels(new Set(named), points, freeSides(layout.links, points), 8 * scale + 7, width, taken);
  const halo = ({ look, from, to }) =>
    svg("path", { class: `halo ${look.lit}`, d: `M${from}L${to}`, "stroke-width": 8 + 12 * scale });
  const layer = (some, classes) =>
    svg(
      "g",
      { class: classes, "aria-hidden": "true" },
      some.filter(({ look }) => look.lit).map(halo),
      some.toSorted((a, b) => Boolean(a.look.lit) - Boolean(b.look.lit)).map((one) => arrow(one, scale)),
    );
  const living = links.filter(({ look }) => !look.dead);
  const lookOfNode = (name) =>
    [litNodes.has(name) && "lit", stars.has(name) && "found", focused && !kept.has(name) && "faded"].filter(Boolean);
  return [
    layer(
      living.filter((one) => !focus.has(one)),
      focused ? "faded" : dead.length > 0 && "hushed",
    ),
    layer(living.filter((one) => focus.has(one))),
    svg(
      "g",
      { "aria-hidden": "true" },
      crosses.map((one) => deadLink(one, scale)),
    ),
    svg(
      "g",
      { "aria-hidden": "true" },
      [...points].map(([name, at]) => node(name, at, scale, lookOfNode(name), labels.get(name))),
    ),
    svg("g", { class: "node lit", "pointer-events": "none" }, captions(living)),
    svg("g", { "pointer-events": "none" }, crosses.map(cross)),
  ];
}

/** Wider than any load, whatever the size of the network. Both directions lie on the line between their nodes. */
function deadLink({ link, look, at, length }, scale) {
  const d = `M${at(0, -4.5 * scale)}L${at(length, -4.5 * scale)}`;
  return svg(
    "a",
    { class: "link dead", href: look.href, tabindex: -1, "data-key": link.name, "data-lit": look.lit },
    tooltip(link, look),
    svg("path", { d, "stroke-width": 7 + 9 * scale }),
    svg("path", { class: "stripes", d, "stroke-width": 3 + 5 * scale }),
  );
}

function cross({ middle: [x, y] }) {
  return svg(
    "g",
    { class: "cross", transform: `translate(${x} ${y})` },
    svg("circle", { r: 12 }),
    svg("path", { d: "M-5-5L5 5M5-5L-5 5" }),
  );
}

function tooltip(link, look) {
  const lines = [link.name, portWords({ ...link, nodes: [link.source, link.target] }), look.words];
  return svg("title", {}, lines.filter(Boolean).join("\n"));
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

/** Fill the box, turned upright if it is clearly tall, and stretching one way by at most three quarters. Given positions keep their shape. */
function positions({ nodes, positioned }, width, height) {
  const points = nodes.map(({ x, y }) => (!positioned && height > 1.2 * width ? [y, x] : [x, y]));
  const spans = [0, 1].map((axis) => Math.max(...points.map((point) => point[axis]), 1e-6));
  const fits = [(width - Math.min(112, width / 6)) / spans[0], (height - 72) / spans[1]];
  const scales = fits.map((fit) => Math.min(fit, (positioned ? 1 : 1.75) * Math.min(...fits)));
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
    tooltip(link, look),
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
function placeLabels(names, points, sides, reach, width, taken) {
  const labels = new Map();
  const placed = [...taken];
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

function node(name, [x, y], scale, classes, label) {
  const centre = { cx: x.toFixed(1), cy: y.toFixed(1) };
  const href = linkWith({ router: name, link: null, flow: null });
  return svg(
    "a",
    { class: ["node", ...classes].join(" "), href, tabindex: -1, "data-key": name },
    svg("title", {}, name),
    svg("circle", { class: "reach", ...centre, r: Math.max(8 * scale, 9) }),
    svg("circle", { ...centre, r: classes.includes("found") ? Math.max(8 * scale, 6) : 8 * scale }),
    label && svg("text", { x: label.x.toFixed(1), y: (label.y + 4).toFixed(1) }, label.text),
  );
}
