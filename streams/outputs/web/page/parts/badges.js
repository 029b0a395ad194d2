// A site's state and its count of firing incidents. Each is told by words as well as by colour.

import { html } from "../dom.js";
import { count, duration, title } from "../words.js";

/** What each state means, for someone who did not expect it. */
export const MEANINGS = {
  waiting: "No slot has closed yet. If samples are being sent, look at the rejects.",
  warming_up: "The model is still learning what is usual here, and raises no alert yet.",
  live: "Maps are arriving on time.",
  recorded: "These maps come from a replay.",
  silent: "No samples are arriving for this site. Check its collectors.",
  behind: "The latest map is overdue: a worker is catching up or has stopped, or the samples are old.",
};

export function stateBadge(site) {
  const words = site.state === "behind" ? `${duration(site.behind_seconds)} behind` : title(site.state);
  return html(
    "span",
    { class: "state", title: MEANINGS[site.state] },
    html("span", { class: `dot ${site.state}` }),
    words,
  );
}

export function firingBadge(site) {
  const firing = site.firing - site.minor;
  const label = `${count(firing, "incident")} firing`;
  return firing > 0 && html("span", { class: `count ${site.severity}`, title: label }, firing);
}
