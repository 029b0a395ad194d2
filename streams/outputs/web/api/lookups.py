"""The routes under `/api/v1/` that know a kind of site: its layout, paths and round trips."""

from functools import lru_cache
from typing import Any

import numpy as np

from operators.network import Link, Position, link_names, node_names, ports
from streams.outputs.web.api.placement import can_place_among, given_points, place, place_among
from streams.outputs.web.api.query import ApiError, Query
from streams.outputs.web.api.site_maps import SiteMaps
from streams.outputs.web.store import frames
from streams.outputs.web.store.cache import PageCache
from streams.outputs.web.store.silences import router_form


def layout(cache: PageCache, query: Query) -> dict[str, Any]:
    """What a site's settings say of its shape."""
    site = cache.sites[query.choice("site", cache.sites)]
    settings: Any = site.settings
    answer: dict[str, Any] = {"site": site.name, "kind": site.kind_name, "edges": _edges(settings)}
    answer |= _topology(getattr(settings, "links", ()), getattr(settings, "positions", ()))
    for key, name in (("nodes", "name"), ("edges", "node")):
        answer[key] = [one | {"silence_url": router_form(cache.receivers, site.name, one[name])} for one in answer[key]]
    if getattr(settings, "top_flows", None):
        answer["flows"] = settings.flows
    if site.kind_name == "radio":
        answer |= settings.layout()
    return answer


def routing(cache: PageCache, query: Query) -> dict[str, Any]:
    """The links that a flow crosses, or the flows that cross a link, each with its share."""
    site, settings = site_of_kind(cache, query, "traffic")
    if ("flow" in query) == ("link" in query):
        raise ApiError(400, "give either flow or link")
    if "flow" in query:
        flow = query.choice("flow", settings.flows)
        shares = settings.routing_matrix[:, [settings.flows.index(flow)]]
        return {"site": site, "flow": flow, "links": _shares(shares, settings.link_names)}
    link = query.choice("link", settings.link_index)
    shares = settings.routing_matrix[[settings.link_index[link]]]
    return {"site": site, "link": link, "flows": _shares(shares, settings.flows)}


def latency(cache: PageCache, query: Query) -> dict[str, Any]:
    """One pair's round trip, and whether it was probed."""
    site, settings = site_of_kind(cache, query, "latency")
    source, target = query.choice("source", settings.node_index), query.choice("target", settings.node_index)

    def cell(frame: frames.Frame) -> float | None:
        return frames.pick(frame, [source], [target]).get(source, [None])[0]

    site_maps = SiteMaps(cache, site)
    time, frame = site_maps.latest("latency", query.time("time"))
    probed = site_maps.frame("probed", time)
    pair = {"site": site, "time": time, "source": source, "target": target}
    return {**pair, "rtt_ms": cell(frame), "probed": bool(cell(probed)) if probed else None}


def site_of_kind(cache: PageCache, query: Query, kind: str) -> tuple[str, Any]:
    site = cache.sites[query.choice("site", cache.sites)]
    if site.kind_name != kind:
        raise ApiError(400, f"{site.name} is a {site.kind_name} site; this route needs a {kind} site")
    return site.name, site.settings


def _shares(vector: Any, names: list[str]) -> dict[str, float]:
    shares = vector.toarray().ravel()
    return {names[at]: float(shares[at]) for at in shares.nonzero()[0]}


@lru_cache(maxsize=64)
def _topology(links: tuple[Link, ...], positions: tuple[Position, ...]) -> dict[str, Any]:
    nodes = {name: at for at, name in enumerate(node_names(links))}
    ends = np.array([(nodes[link.source], nodes[link.target]) for link in links])
    given = given_points(nodes, positions)
    points = place_among(given, ends) if (fixed := can_place_among(given)) else place(len(nodes), ends) if links else ()
    return {
        "positioned": fixed,
        "nodes": [{"name": name, "x": float(x), "y": float(y)} for name, (x, y) in zip(nodes, points, strict=True)],
        "links": [
            {"name": name, "source": link.source, "target": link.target, "capacity_bps": link.capacity_bps}
            | {"source_ports": _ports(link.source_interface), "target_ports": _ports(link.target_interface)}
            for name, link in zip(link_names(links), links, strict=True)
        ],
    }


def _edges(settings: Any) -> list[dict[str, Any]]:
    """The routers of a traffic site at which traffic enters and leaves."""
    edges = []
    for node in getattr(settings, "edge_nodes", ()):
        own = [port for edge in settings.edges if edge.node == node for port in _ports(edge.interface)]
        edges.append(
            {"node": node, "ports": own, "capacity_bps": float(settings.capacity_bps[settings.link_index[f">{node}"]])}
        )
    return edges


def _ports(cell: str | None) -> list[str]:
    return [port.removeprefix(":") for port in ports("", cell)]
