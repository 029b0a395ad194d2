// A network, with one arrow for each directed link, that follows its box's size and zooms.

import { divergingScale } from "../colours.js";
import { fill, html, svg } from "../dom.js";
import { shapes } from "./network.js";

const MAX_ZOOM = 16;

/**
 * `draw` takes the site's layout and a function that gives each link's look: `colour` (null if unknown), `weight`
 * from 0 to 1, `words`, `href`, `lit` ("alarmed", "picked" or nothing), and perhaps a short `label`.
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
