// Lines through a range of time, with incidents marked. A click goes to that time, and a drag picks a range.

import { askIfThere } from "../api.js";
import { themed } from "../colours.js";
import { csvButton } from "../csv.js";
import { go } from "../place.js";
import { duration, shorten, stamp, title, unstamp, zoneName } from "../words.js";
import { panel } from "./panel.js";
import { axis, plain, plot } from "./plot.js";
import { MAPS_SHOWN, rangePicker } from "./range.js";

const POINTS = 500;

/** The history of some rows of a map in the scene's range, or null. */
export async function historyOf({ site, moment, range }, map, row, column) {
  if (!site.maps.includes(map)) return null;
  const wanted = { site: site.name, map, row, column };
  const bucketed = range.name || moment < site.first;
  const extent = bucketed ? { from: range.from, points: POINTS } : { limit: MAPS_SHOWN };
  const history = await askIfThere("history", { ...wanted, ...extent, to: range.to });
  // Of very large maps so few are read that they may all be after the moment.
  if (!bucketed && history?.times[0] > moment && history.truncated)
    return askIfThere("history", { ...wanted, ...extent, to: moment });
  return history?.times.length ? history : null;
}

/** The times and the values of one cell of a history, multiplied by `scale`, as `draw` takes them. */
export function lineOf(history, row, column, scale = 1) {
  const [values, highs, lows] = [history.values, history.highs, history.lows].map((all) =>
    all?.[row][column].map((value) => value && Number((scale * value).toPrecision(8))),
  );
  return { times: history.times, values, highs, lows, step: history.bucket_seconds, cut: history.truncated };
}

export function historyPanel(classes = "full") {
  const pickRange = (ends) => {
    const [from, to] = ends.map(unstamp);
    go({ range: null, from: Math.floor(from), to: Math.ceil(to) });
  };
  const chart = plot("", (point) => go({ time: point.customdata }), pickRange);
  const box = panel(`history ${classes}`, chart.element);
  const picker = rangePicker();
  let drawn = [];
  const save = csvButton(() => ({ name: box.name(), rows: tableOf(...drawn) }));
  box.tools.append(picker.element, save);
  const say = (scene, words) => {
    picker.update(scene.range);
    save.hidden = true;
    chart.say(words);
  };
  return {
    ...box,
    say,
    /** Each line is a `lineOf` with a `name` and a `colour`. It may have `dots` or Plotly's `dash`, `width` and `opacity`. */
    draw(scene, lines, unit, incidents) {
      if (!lines.some((line) => line.values.some(Number.isFinite)))
        return say(scene, "Nothing is known of this in this range.");
      picker.update(scene.range);
      const { step, cut } = lines[0];
      const spread =
        step > scene.site.map_seconds ? lines.filter((line) => line.highs && !line.dash && !line.dots) : [];
      [drawn, save.hidden] = [[lines, spread, unit], false];
      const first = Math.min(...lines.map((line) => line.times[0]));
      const last = Math.max(...lines.map((line) => line.times.at(-1)), first + scene.site.map_seconds);
      const [start, end] = scene.range.name ? [scene.range.from, scene.range.to] : [first, last];
      const marked = incidents.filter((one) => one.started <= end && (one.ended ?? end) >= start);
      const moment = { type: "line", ...span(scene.moment, scene.moment), line: { color: themed("ink"), width: 1 } };
      const shapes = [
        ...marked.map((one) => band(one, end, (end - start) / POINTS)),
        ...(scene.following ? [] : [moment]),
      ];
      const key = [...new Set(marked.map((one) => one.severity))].map(bandKey);
      const notes = [zoneName(end), spread.length > 0 && `mean, lowest and highest of each ${duration(step)}`];
      const note = [...notes, step && cut && "the start is left out"].filter(Boolean).join(" · ");
      const traces = [...spread.flatMap(extremes), ...lines.map(trace), ...key];
      return chart.draw(`History of ${lines.map((line) => line.name).join(", ")}`, traces, {
        xaxis: axis(note, { type: "date", range: [stamp(start), stamp(end)], showgrid: false }),
        yaxis: axis(unit, { fixedrange: true, rangemode: "tozero", hoverformat: ".4~g", exponentformat: "e" }),
        // A finger that is drawn over the chart must scroll the page.
        dragmode: !matchMedia("(pointer: coarse)").matches && "zoom",
        hovermode: "x unified",
        showlegend: true,
        legend: {
          orientation: "h",
          x: 0,
          y: 1,
          yanchor: "bottom",
          traceorder: "normal",
          itemclick: false,
          itemdoubleclick: false,
        },
        shapes,
      });
    },
  };
}

/** Times and values, with an unknown value wherever buckets are missing, so that no line crosses a gap. */
function broken({ times, step }, values) {
  const points = times.flatMap((time, at) => [
    [time, values[at]],
    ...(times[at + 1] - time > 1.5 * step ? [[time + step, null]] : []),
  ]);
  return [points.map(([time]) => time), points.map(([, value]) => value)];
}

function trace(line) {
  const { name, colour, dash, width = line.step ? 1.5 : 2, opacity, dots } = line;
  const [times, values] = broken(line, line.values);
  // A value between two unknown ones has no line to be part of.
  const alone = values.map((_, at) => dots || !(Number.isFinite(values[at - 1]) || Number.isFinite(values[at + 1])));
  return {
    type: "scatter",
    mode: dots ? "markers" : alone.includes(true) ? "lines+markers" : "lines",
    name: plain(shorten(name, 40)),
    x: times.map(stamp),
    y: values,
    customdata: times,
    line: { color: colour, dash, width },
    marker: { size: alone.map((is) => (is ? 4 : 0)), line: { width: 0 } },
    hoverlabel: { namelength: -1 },
    opacity,
  };
}

/** Two thin lines, so that a peak of one slot shows in a month. */
function extremes(line) {
  const thin = (word, values) => trace({ ...line, name: `${line.name}, ${word}`, values, width: 1, opacity: 0.5 });
  return [thin("highest", line.highs), thin("lowest", line.lows)].map((one) => ({ ...one, showlegend: false }));
}

function tableOf(lines, spread, unit) {
  const columns = lines.flatMap((line) => {
    const parts = [
      ["", line.values],
      ...(spread.includes(line)
        ? [
            [", lowest", line.lows],
            [", highest", line.highs],
          ]
        : []),
    ];
    return parts.map(([word, values]) => ({
      heading: `${line.name}${word}${unit && ` (${unit})`}`,
      byTime: new Map(line.times.map((time, at) => [time, values[at]])),
    }));
  });
  const times = [...new Set(lines.flatMap((line) => line.times))].sort((a, b) => a - b);
  const row = (time) => [new Date(Math.round(1000 * time)), ...columns.map(({ byTime }) => byTime.get(time))];
  return [["time", ...columns.map(({ heading }) => heading)], ...times.map(row)];
}

function span(start, end) {
  return { x0: stamp(start), x1: stamp(end), yref: "paper", y0: 0, y1: 1 };
}

/** At least `least` seconds wide, so that a short incident shows in a long range. */
function band(incident, end, least) {
  const look = { fillcolor: themed(incident.severity), opacity: 0.18, line: { width: 0 }, layer: "below" };
  return {
    type: "rect",
    ...span(incident.started, Math.max(incident.ended ?? end, incident.started + 2 * least)),
    ...look,
  };
}

function bandKey(severity) {
  const marker = { symbol: "square", size: 12, color: themed(severity), opacity: 0.35 };
  return { type: "scatter", mode: "markers", name: title(severity), x: [null], y: [null], marker, hoverinfo: "skip" };
}
