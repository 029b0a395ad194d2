// Moves through a site's time: a slider with the incidents on it, steps, play, and the way back to the latest map.

import { fill, html, svg } from "../dom.js";
import { go } from "../place.js";
import { clock, zoneName } from "../words.js";
import { incidentMarks } from "./incidents.js";
import { timeField } from "./range.js";

const PLAY_MS = 400;
/** Browsers refuse a page that changes its URL many times a second. */
const DRAG_MS = 120;
const ICONS = {
  back: "M10 3L5 8l5 5",
  on: "M6 3l5 5-5 5",
  play: "M5 3.5v9l7.5-4.5z",
  date: "M2.5 3.5h11v10h-11zM2.5 6.5h11M5.5 2v3M10.5 2v3",
  pause: "M5.5 3.5v9M10.5 3.5v9",
};

export function timeline() {
  let site, shown, pending, player;
  const icon = (name) => svg("svg", { viewBox: "0 0 16 16", "aria-hidden": "true" }, svg("path", { d: ICONS[name] }));
  const button = (name, label, onclick) =>
    html("button", { type: "button", "aria-label": label, title: label, onclick }, icon(name));
  const slider = html("input", { type: "range", min: 0, "aria-label": "Time", oninput: slid });
  const play = button("play", "Play", () => setPlaying(!player));
  const latest = html("button", { type: "button", class: "latest", onclick: () => move(null) });
  const [marks, ends, label] = [html("div"), html("div", { class: "ends" }), html("time")];

  const date = timeField("Date and time to go to", move);
  const jump = button("date", "Go to a date", () => {
    [date.element.hidden, label.hidden] = [label.hidden, !label.hidden];
    if (label.hidden) date.element.focus();
  });
  date.element.hidden = true;

  // The slider counts maps from the site's first, which moves as old maps are dropped.
  const timeAt = (step) => Math.min(+(site.first + step * site.map_seconds).toFixed(6), site.last);
  const stepOf = (time) => Math.ceil((time - site.first) / site.map_seconds - 1e-3);

  function move(time) {
    setPlaying(false);
    go({ time });
  }

  function step(by) {
    slider.stepUp(by);
    slid();
  }

  function slid() {
    setPlaying(false);
    const time = timeAt(slider.valueAsNumber);
    fill(label, `${clock(time, site.slot_seconds)} ${zoneName(time)}`);
    clearTimeout(pending?.timer);
    const due = pending?.due ?? performance.now() + DRAG_MS;
    const timer = setTimeout(() => {
      pending = null;
      go({ time });
    }, due - performance.now());
    pending = { due, timer };
  }

  function setPlaying(playing) {
    clearInterval(player);
    if (playing && shown >= site.last) go({ time: site.first });
    const advance = () => (shown < site.last ? go({ time: timeAt(stepOf(shown) + 1) }) : setPlaying(false));
    player = playing ? setInterval(advance, PLAY_MS) : null;
    fill(play, icon(playing ? "pause" : "play"));
    play.ariaLabel = play.title = playing ? "Pause" : "Play";
  }

  return {
    element: html(
      "div",
      { class: "timeline panel", role: "group", "aria-label": "Time" },
      html(
        "div",
        { class: "steps" },
        button("back", "Earlier", () => step(-1)),
        play,
        button("on", "Later", () => step(1)),
      ),
      html("div", { class: "track" }, marks, slider, ends),
      html("div", { class: "steps moment" }, label, date.element, jump),
      latest,
    ),
    update(scene) {
      [site, shown] = [scene.site, scene.time];
      fill(marks, incidentMarks(scene.incidents, site, site.first, site.last));
      fill(
        ends,
        [site.first, site.last].map((time) => html("span", {}, clock(time, site.slot_seconds, shown))),
      );
      fill(latest, scene.status.source === "recording" ? "Latest" : scene.following ? "Following" : "Go to now");
      latest.ariaPressed = scene.following;
      slider.max = stepOf(site.last);
      if (pending || !scene.current()) return;
      slider.value = stepOf(shown);
      date.show(scene.moment);
      slider.ariaValueText = `${clock(shown, site.slot_seconds)} ${zoneName(shown)}`;
      fill(label, slider.ariaValueText);
    },
    close() {
      clearInterval(player);
      clearTimeout(pending?.timer);
    },
  };
}
