"""The network, coloured by part, with its interfaces marked."""

from collections.abc import Iterable, Mapping

from consigne.hydraulics.epanet.geometry import Geometry, Point
from consigne.hydraulics.network import Link, Network
from consigne.pages.charts import RED, Figure, Trace, colour, figure, label
from consigne.partitioning.parts import Partition

_MOST_LABELS = 12  # of tanks; past it, their names show on hover alone


def network_map(network: Network, partition: Partition, geometry: Geometry) -> Figure:
    places, traces = geometry.nodes, []
    for k, part in enumerate(partition.parts):
        links = part.problem.system.network.links.values()
        points = [point for link in links for point in (*_route(link, geometry), (None, None))]
        traces.append(
            {
                "name": part.name,
                "x": [x for x, _ in points],
                "y": [y for _, y in points],
                "mode": "lines",
                "line": {"color": colour(k), "width": 1.2 if len(network.links) > 500 else 2.2},
                "hoverinfo": "name",
            }
        )

    def located(names: Iterable[str]) -> dict[str, Point]:
        return {name: places[name] for name in names if name in places}

    pumps = (network.links[name] for name in network.pumps)
    outlets = {pump.id: places[pump.end] for pump in pumps if pump.end in places}
    cuts = {", ".join(i.links): places[i.node] for i in partition.interfaces if i.node in places}
    tanks = _marks("tank", located(network.tanks), "square", "#222", 9)
    if len(network.tanks) <= _MOST_LABELS:
        tanks |= {"mode": "markers+text", "textposition": "top center"}
    traces += [
        _marks("source", located(network.reservoirs), "triangle-down", "#222", 10),
        _marks("pump", outlets, "circle", "#666", 6),
        tanks,
        _marks("interface", cuts, "diamond-open", RED, 14, edge=2),
    ]
    axes = {"xaxis": {"visible": False}, "yaxis": {"visible": False, "scaleanchor": "x"}}
    return figure(traces, 620 if len(network.links) > 40 else 380, legend={}, **axes)


def _route(link: Link, geometry: Geometry) -> list[Point]:
    if link.start not in geometry.nodes:
        return []
    return [geometry.nodes[link.start], *geometry.bends.get(link.id, ()), geometry.nodes[link.end]]


def _marks(
    name: str, places: Mapping[str, Point], symbol: str, ink: str, size: int, edge: int = 0
) -> Trace:
    return {
        "name": name,
        "x": [x for x, _ in places.values()],
        "y": [y for _, y in places.values()],
        "text": [label(text) for text in places],
        "mode": "markers",
        "marker": {"symbol": symbol, "color": ink, "size": size, "line": {"width": edge}},
        "hoverinfo": "name+text",
    }
