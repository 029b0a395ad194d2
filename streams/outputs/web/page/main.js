// Asks for the sites again and again, and keeps the view that the URL names up to date.

import { ask, takeCostMs, Unreachable } from "./api.js";
import { darkTheme } from "./colours.js";
import { fill, html } from "./dom.js";
import { showRail } from "./parts/rail.js";
import { here } from "./place.js";
import { overview } from "./views/overview.js";
import { siteView } from "./views/site.js";
import { clock, isLocalTime, zoneName } from "./words.js";

const PAUSE_MS = 1000;
/** The page rests this many times as long as an update cost the server, so it cannot keep a worker busy. */
const REST_FACTOR = 9;
const MAX_PAUSE_MS = 15_000;

let view = null;
let viewKey = null;
let busy = false;
let again = false;
let timer = null;
let answeredAt = null;

/** Update now, or straight after the update that is running. */
async function refresh() {
  again = busy;
  if (busy) return;
  busy = true;
  clearTimeout(timer);
  await update();
  busy = false;
  const rest = Math.min(REST_FACTOR * takeCostMs(), MAX_PAUSE_MS);
  if (again) refresh();
  else timer = setTimeout(refresh, Math.max(PAUSE_MS, rest));
}

async function update() {
  const notices = [];
  let lost = false;
  try {
    const status = await ask("sites");
    answeredAt = Date.now() / 1000;
    notices.push(...status.problems.map((problem) => ["warning", problem]));
    if (status.loading && !notices.length) notices.push(["info", "Still reading the history; more will appear."]);
    const place = here();
    const site = status.sites.find(({ name }) => name === place.site);
    if (place.site && !site) notices.push(["warning", `There is no site named “${place.site}”.`]);
    showRail(status, site);
    // A tab in the background keeps its title current, and asks for no maps.
    if (!document.hidden) await (await open(status, site)).update({ status, site, place });
  } catch (error) {
    lost = error instanceof Unreachable;
    notices.push(["critical", lost ? lostWords() : `This view could not be updated: ${error.message}`]);
  }
  document.body.classList.toggle("stale", lost);
  if (lost) document.title = "No connection · tomostream";
  const shown = notices.map(([level, words]) => html("p", { class: `notice ${level}` }, words));
  fill(document.getElementById("notices"), shown);
}

async function open(status, site) {
  // A server that has restarted may have another config.
  const key = JSON.stringify([status.started, site?.name, darkTheme.matches, isLocalTime()]);
  if (key !== viewKey) {
    const next = site ? await siteView(site) : overview();
    const holder = document.getElementById("view");
    const hadFocus = holder.contains(document.activeElement);
    view?.close?.();
    [view, viewKey] = [next, key];
    holder.replaceChildren(view.element);
    if (hadFocus) document.querySelector("main").focus();
    scrollTo(0, 0);
  }
  return view;
}

function lostWords() {
  const since = answeredAt ? ` What you see is from ${clock(answeredAt, 1, answeredAt)} ${zoneName(answeredAt)}.` : "";
  return `No connection to tomostream.${since} Trying again…`;
}

addEventListener("hashchange", refresh);
document.addEventListener("visibilitychange", refresh);
darkTheme.addEventListener("change", refresh);
document.getElementById("skip").addEventListener("click", () => document.querySelector("main").focus());
refresh();
