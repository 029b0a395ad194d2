// A network, with one arrow for each directed link, that follows its box's size, zooms and pans.

import { divergingScale } from "../colours.js";
import { fill, html, svg } from "../dom.js";
import { linkWith } from "../place.js";
import { shapes } from "./network.js";

const MAX_ZOOM = 16;
/** With more nodes, the map takes most of the window. */
export const MANY_NODES = 30;

/**
 * `draw` takes the scene and a function that gives each link's look: `colour` (null if unknown), `weight` from 0 to 1,
 * `words`, `href`, `lit` ("alarmed", "picked" or nothing), whether it is `dead`, and perhaps a short `label`.
 * `mark` takes the names of the nodes and the links that a search found.
 */
export function topology() {
  let zoom = 1;
  let redraw = () => {};
  let found = { nodes: new Set(), links: new Set() };
  const picture = svg("svg", { role: "img", "aria-label": "The topology. The list beside it has the same values." });
  const window = html(
    "div",
    { class: "window", onpointermove: pan, ondragstart: (event) => event.preventDefault() },
    picture,
  );
  const [legend, strip] = [html("div", { class: "legend" }), html("div", { class: "router" })];
  const button = (label, sign, onclick) =>
    html("button", { type: "button", "aria-label": label, title: label, onclick }, sign);
  const fullScreen = () => (document.fullscreenElement ? document.exitFullscreen() : element.requestFullscreen());
  const zooms = html(
    "div",
    { class: "steps" },
    button("Zoom out", "−", () => zoomBy(0.5)),
    button("Zoom in", "+", () => zoomBy(2)),
    document.fullscreenEnabled &&
      button(
        "Full screen",
        svg("svg", { viewBox: "0 0 16 16" }, svg("path", { d: "M2 6V2h4M10 2h4v4M14 10v4h-4M6 14H2v-4" })),
        fullScreen,
      ),
  );
  const element = html("div", { class: "topology" }, strip, window, html("footer", {}, legend, zooms));
  new ResizeObserver(() => redraw()).observe(window, { box: "border-box" });
  window.addEventListener("wheel", wheel, { passive: false });

  /** The point at `x` and `y` in the window stays where it is. */
  function zoomBy(factor, x = window.offsetWidth / 2, y = window.offsetHeight / 2) {
    const by = Math.min(Math.max(zoom * factor, 1), MAX_ZOOM) / zoom;
    const [left, top] = [window.scrollLeft + x, window.scrollTop + y];
    zoom *= by;
    redraw();
    window.scrollTo(by * left - x, by * top - y);
  }

  /** Browsers report a pinch on a touchpad as the wheel with Ctrl. */
  function wheel(event) {
    if (!event.ctrlKey) return;
    event.preventDefault();
    const box = window.getBoundingClientRect();
    zoomBy(
      2 ** (-Math.sign(event.deltaY) * Math.min(Math.abs(event.deltaY) / 50, 0.5)),
      event.clientX - box.x,
      event.clientY - box.y,
    );
  }

  function pan(event) {
    if (event.pointerType === "mouse" && event.buttons === 1 && event.target === picture)
      window.scrollBy(-event.movementX, -event.movementY);
  }

  return {
    element,
    draw({ layout, place }, lookOf, key) {
      fill(legend, key);
      fill(strip, place.router && routerStrip(layout, place.router));
      redraw = () => {
        const [width, height] = [zoom * window.offsetWidth, zoom * window.offsetHeight];
        window.classList.toggle("zoomed", zoom > 1);
        picture.setAttribute("width", width);
        picture.setAttribute("height", height);
        if (width) fill(picture, shapes(layout, lookOf, { width, height, found, router: place.router }));
      };
      redraw();
    },
    mark(nodes, links) {
      if (!(nodes.length || links.length || found.nodes.size || found.links.size)) return;
      found = { nodes: new Set(nodes), links: new Set(links) };
      redraw();
    },
  };
}

function routerStrip({ nodes, edges }, name) {
  const known = nodes.find((one) => one.name === name) ?? edges.find((one) => one.node === name);
  const silence = { class: "action", href: known?.silence_url, target: "_blank", rel: "noreferrer" };
  return [
    html("strong", {}, known ? `${name} and its neighbours` : `There is no router named ${name}`),
    known?.silence_url && html("a", silence, "Silence this router"),
    html("a", { class: "action", href: linkWith({ router: null }) }, "Show all"),
  ];
}

/** The legend of links coloured by `diverging` from `low` to 1. */
export function linkLegend(low, lowWords, highWords, litWords) {
  const colours = divergingScale(low, true).map(([, colour]) => colour);
  return rampLegend(colours, lowWords, highWords, litWords);
}

/** The same for any colours. */
export function rampLegend(colours, lowWords, highWords, litWords) {
  const ramp = html("i", { class: "ramp", style: `background: linear-gradient(to right, ${colours})` });
  return [
    html("span", {}, lowWords, ramp, highWords),
    html("span", {}, html("i", { class: "swatch alarmed" }), litWords),
    html("span", {}, html("i", { class: "swatch unknown" }), "No data"),
  ];
}
