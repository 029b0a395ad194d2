// One search over a network's routers, links, ports, flows and incidents, whose finds are marked on the map.

import { incidentLink, linkWith } from "../place.js";
import { clock, linkWords } from "../words.js";

const NOTHING_PICKED = { flow: null, link: null, router: null, source: null, target: null };
/** More flows than this would mark most of the map. */
const MAX_FLOWS_MARKED = 10;

/** Whether a text has each of the words, which are in lower case. */
export function matches(text, words) {
  const lower = text.toLowerCase();
  return words.every((word) => lower.includes(word));
}

/** The layout's links, and what enters and leaves at each edge. Each has the `nodes` that it touches. */
export function allLinks({ links, edges }) {
  const edge = ({ node, ports, capacity_bps }) => [
    { name: `>${node}`, target: node, source_ports: [], target_ports: ports, capacity_bps },
    { name: `${node}>`, source: node, source_ports: ports, target_ports: [], capacity_bps },
  ];
  return [...links, ...edges.flatMap(edge)].map((link) => ({
    ...link,
    nodes: [link.source, link.target].filter(Boolean),
  }));
}

/** Such as "From xe-0/0/1 on A to xe-0/0/2 on B". Empty if no port is known. */
export function portWords(link) {
  const end = (word, node, ports) => (ports.length ? [`${word} ${ports.join(", ")} on ${node}`] : []);
  if (link.nodes.length === 1) return end("By", link.nodes[0], [...link.source_ports, ...link.target_ports]).join("");
  const from = end("From", link.source, link.source_ports);
  return [...from, ...end(from.length ? "to" : "To", link.target, link.target_ports)].join(" ");
}

/** A function from the words that were typed to the finds. It has the `topology` mark them. */
export function finder(scene, topology, flows = []) {
  const { layout, site } = scene;
  const to = (changes) => () => linkWith({ ...NOTHING_PICKED, ...changes });
  const routers = [...new Set([...layout.nodes.map(({ name }) => name), ...layout.edges.map(({ node }) => node)])];
  const links = allLinks(layout);
  const router = (name) => ({ kind: "Router", name, href: to({ router: name }), nodes: [name] });
  // A port is listed with the link that leaves by it.
  const ports = ({ name, source, target, source_ports: own }) =>
    own.map((port) => ({
      kind: "Port",
      name: `${source}:${port}`,
      note: target ? `to ${target}` : "at the edge",
      href: to({ link: name }),
      nodes: [source],
      links: [name],
    }));
  const link = ({ name, nodes }) => ({
    kind: "Link",
    name: linkWords(name),
    also: name,
    href: to({ link: name }),
    nodes: nodes.length === 1 ? nodes : [],
    links: [name],
  });
  const incident = (one) => ({
    kind: "Incident",
    name: one.summary,
    note: clock(one.started, site.slot_seconds),
    also: [one.subject, one.incident, ...(one.details.nodes ?? []), ...(one.details.interfaces ?? [])].join(" "),
    href: () => incidentLink(one, site),
    links: one.details.failed_links?.length ? one.details.failed_links : one.details.links,
  });
  const flow = (name) => ({ kind: "Flow", name, href: to({ flow: name }), nodes: name.split(">") });
  return (words) => {
    if (!words.length) return topology.mark([], []);
    const among = (all) => all.filter((one) => matches(`${one.name} ${one.also ?? ""}`, words));
    const places = among([...routers.map(router), ...links.flatMap(ports), ...links.map(link)]);
    const incidents = among(scene.incidents.map(incident));
    const found = flows.filter((name) => matches(name, words)).map(flow);
    // An incident that merely touches a router or a port that was found would hide it among its other links.
    const marked = [...(places.length ? places : incidents), ...(found.length <= MAX_FLOWS_MARKED ? found : [])];
    topology.mark(
      marked.flatMap((one) => one.nodes ?? []),
      marked.flatMap((one) => one.links ?? []),
    );
    return ["Router", "Incident", "Port", "Link", "Flow"].flatMap((kind) =>
      [...places, ...incidents, ...found].filter((one) => one.kind === kind),
    );
  };
}
