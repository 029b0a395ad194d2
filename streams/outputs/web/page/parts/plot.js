// Draws with Plotly, which is fetched when a view first needs it.

import { Unreachable } from "../api.js";
import { themed } from "../colours.js";
import { empty, fill, html } from "../dom.js";

const CONFIG = { displayModeBar: false, showTips: false, doubleClick: "reset" };

const turns = new WeakMap();
let loading = null;

/** A name as Plotly must be given it, since it reads labels as a subset of HTML. Keep names out of templates. */
export function plain(name) {
  return String(name).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

/** An axis in the page's colours. */
export function axis(name, more) {
  const line = themed("line");
  const title = name ? { text: name, standoff: 8, font: { size: 11 } } : { text: "" };
  return { title, gridcolor: line, linecolor: line, zeroline: false, automargin: true, ticklabelstandoff: 4, ...more };
}

/** The legend of a heat map. */
export function colourBar(unit) {
  return {
    title: { text: unit, side: "right", font: { size: 11 } },
    thickness: 10,
    outlinewidth: 0,
    len: 0.9,
    xpad: 6,
  };
}

/** A chart that follows its box's size. `onClick` is given Plotly's point, and `onRange` the ends of a drag along x. */
export function plot(classes, onClick, onRange) {
  const canvas = html("div", { class: "canvas", role: "img" });
  const message = html("div", { class: "message" });
  const size = () => ({ width: canvas.clientWidth, height: canvas.clientHeight });
  const resize = () => canvas.data && canvas.clientWidth && Plotly.relayout(canvas, size());
  new ResizeObserver(() => inTurn(canvas, resize)).observe(canvas);
  return {
    element: html("div", { class: `plot ${classes}` }, canvas, message),
    async draw(label, traces, layout) {
      await library();
      await inTurn(canvas, async () => {
        const first = !canvas.data;
        fill(message);
        canvas.ariaLabel = label;
        await Plotly.react(canvas, traces, { ...baseLayout(), ...size(), ...layout }, CONFIG);
        if (!first) return;
        canvas.on("plotly_click", ({ points }) => onClick(points[0]));
        canvas.on("plotly_relayout", (moved) => "xaxis.range[0]" in moved && onRange?.(canvas.layout.xaxis.range));
      });
    },
    /** Download the chart as it is shown, as a PNG file with a heading. */
    save(filename, heading) {
      return inTurn(canvas, () => {
        if (!canvas.data) return undefined;
        const title = { text: plain(heading), font: { size: 13, color: themed("ink") } };
        const margin = { ...canvas.layout.margin, t: 40 };
        const layout = { ...canvas.layout, title, margin, paper_bgcolor: themed("panel") };
        return Plotly.downloadImage({ data: canvas.data, layout }, { format: "png", filename, scale: 3, ...size() });
      });
    },
    /** Show words in place of the chart. */
    say(...words) {
      purge(canvas);
      canvas.ariaLabel = "No chart";
      fill(message, empty(...words));
    },
  };
}

/** Free the charts in an element that is about to go. */
export function release(element) {
  element.querySelectorAll(".canvas").forEach(purge);
}

function purge(canvas) {
  inTurn(canvas, () => canvas.data && Plotly.purge(canvas));
}

/** Plotly throws if a chart is changed while it is still being drawn. */
function inTurn(canvas, work) {
  const turn = (turns.get(canvas) ?? Promise.resolve()).then(work, work);
  turns.set(canvas, turn);
  return turn;
}

function baseLayout() {
  const font = { family: getComputedStyle(document.body).fontFamily, size: 11, color: themed("muted") };
  return {
    font,
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    margin: { l: 8, r: 8, t: 8, b: 8 },
    showlegend: false,
    hoverlabel: { bgcolor: themed("panel"), bordercolor: themed("edge"), font: { ...font, color: themed("ink") } },
  };
}

function library() {
  loading ??= new Promise((resolve, reject) => {
    const onerror = () => {
      loading = null;
      reject(new Unreachable("Plotly's script did not load"));
    };
    document.head.append(html("script", { src: "page/plotly.min.js", onload: resolve, onerror }));
  });
  return loading;
}
