"""Small files in CityFlow's format, written here."""

import json
import math

CAR = {"length": 5, "width": 2, "maxPosAcc": 2, "maxNegAcc": 4.5, "usualPosAcc": 2, "usualNegAcc": 4.5}
CAR |= {"minGap": 2.5, "maxSpeed": 10, "headwayTime": 2}
CROSS = {"C": (0, 0), "W": (-310, 0), "E": (310, 0), "N": (0, 210), "S": (0, -210)}


def roadnet(places, streets, signals, lanes=lambda road: 3, fan_out=True):
    """Two-way ``streets`` such as "WC". A road is named by its ends, and a node on one street is virtual.

    With three lanes, each turn has its own. A signal clears, and then serves each pair of arms' straight and left.
    """
    ways = [way for a, b in streets for way in (a + b, b + a)]
    roads = [
        {
            "id": way,
            "startIntersection": way[0],
            "endIntersection": way[1],
            "points": [dict(zip("xy", places[end], strict=True)) for end in way],
            "lanes": [{"width": 4, "maxSpeed": 10}] * lanes(way),
        }
        for way in ways
    ]

    def heading(way):
        (x, y), (u, v) = places[way[0]], places[way[1]]
        return math.atan2(v - y, u - x)

    def link(start, end):
        bend = math.sin(heading(end) - heading(start))
        turn = 0 if bend > 0.5 else 2 if bend < -0.5 else 1
        own = round(turn / 2 * (lanes(start) - 1))
        exits = range(lanes(end)) if fan_out else [min(own, lanes(end) - 1)]
        kind = ["turn_left", "go_straight", "turn_right"][turn]
        paths = [{"startLaneIndex": own, "endLaneIndex": lane} for lane in exits]
        return {"type": kind, "startRoad": start, "endRoad": end, "laneLinks": paths}

    def node(name):
        links = [link(a, b) for a in ways for b in ways if a[1] == b[0] == name and a[0] != b[1]]
        free = [k for k, own in enumerate(links) if own["type"] == "turn_right"]
        groups = [
            [
                k
                for k, own in enumerate(links)
                if own["type"] == kind and (abs(math.sin(heading(own["startRoad"]))) > 0.7) == across
            ]
            for kind in ("go_straight", "turn_left")
            for across in (False, True)
        ]
        groups += [[k for k, own in enumerate(links) if own["startRoad"] == way] for way in ways if way[1] == name]
        phases = (
            [(5, free), *((30, free + group) for group in groups if group)]
            if name in signals
            else [(30, range(len(links)))]
        )
        light = {"lightphases": [{"time": time, "availableRoadLinks": list(green)} for time, green in phases]}
        own = {"id": name, "point": dict(zip("xy", places[name], strict=True)), "width": 10 * bool(links)}
        return own | {
            "roads": [w for w in ways if name in w],
            "roadLinks": links,
            "trafficLight": light,
            "virtual": not links,
        }

    return {"intersections": list(map(node, places)), "roads": roads}


def crossroads(**options):
    return roadnet(CROSS, ["WC", "EC", "NC", "SC"], "C", **options)


def flow(route, start=0, end=None, interval=1):
    times = {"interval": interval, "startTime": start, "endTime": start if end is None else end}
    return {"vehicle": CAR, "route": route.split(), **times}


def write(folder, network, flows):
    """The arguments of ``cmp-gym import``."""
    (folder / "roadnet.json").write_text(json.dumps(network))
    (folder / "flow.json").write_text(json.dumps(flows))
    return ["import", str(folder / "roadnet.json"), "--demand", str(folder / "flow.json"), "--out", str(folder / "out")]
