// Where the user is: the site, the moment and what is picked. It lives in the URL, so every view can be linked to.

/** The parameters of the URL's fragment. */
export function here() {
  return Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
}

/** The link to a place. Null and undefined are left out. */
export function linkTo(place) {
  return `#${new URLSearchParams(Object.entries(place).filter(([, value]) => value !== null && value !== undefined))}`;
}

/** The link to where the user is, with some changes. */
export function linkWith(changes) {
  return linkTo({ ...here(), ...changes });
}

/** Go to where the user is, with some changes. A move through time adds no entry to the browser's history. */
export function go(changes) {
  if ("time" in changes) location.replace(linkWith(changes));
  else location.assign(linkWith(changes));
}

/** The link to an incident's site, at the first map that can show it. */
export function incidentLink(incident, site) {
  const time = incident.started + site.map_seconds - site.slot_seconds;
  return linkTo({ site: incident.site, time: +time.toFixed(6), incident: incident.incident });
}
