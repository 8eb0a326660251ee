"""Small SUMO networks for the tests, built with netconvert and netgenerate."""

from helpers import metrics

from cmp_gym.scenarios.sumo_tools import run_tool

FLOWS = """<flow id="e" from="left0A0" to="B0right0" end="200" period="6"/>
<flow id="n" from="top0A0" to="A0bottom0" end="200" period="15"/>
<flow id="l" from="right0B0" to="B0bottom1" end="200" period="25"/>"""


def build(folder, routes=FLOWS, additional="", config="", **options):
    """Signals A0 and B0, with arms such as left0A0, top0A0 and B0right0."""
    grid = {"grid": True, "grid.x-number": 2, "grid.y-number": 1, "grid.length": 150, "grid.attach-length": 150}
    run_tool("netgenerate", {**grid, "tls.set": "A0,B0", "output-file": "a.net.xml", **options}, folder)
    (folder / "a.rou.xml").write_text(f"<routes>{routes}</routes>")
    (folder / "a.add.xml").write_text(f"<additional>{additional}</additional>")
    inputs = '<net-file value="a.net.xml"/><route-files value="a.rou.xml"/><additional-files value="a.add.xml"/>'
    (folder / "a.sumocfg").write_text(
        f'<configuration><input>{inputs}</input><end value="400"/>{config}</configuration>'
    )
    return folder / "a.sumocfg"


def convert(folder, nodes, edges, routes, **options):
    for name, text in (("nodes", nodes), ("edges", edges), ("routes", routes)):
        (folder / f"{name}.xml").write_text(f"<{name}>{text}</{name}>")
    run_tool(
        "netconvert", {"node-files": "nodes.xml", "edge-files": "edges.xml", "output-file": "n.xml", **options}, folder
    )
    return {"scenario": None, "net": folder / "n.xml", "routes": folder / "routes.xml"}


def crossroads(folder, routes, additional="", config='<end value="600"/>', lanes="", connections="", **options):
    """Signal C, with one-way streets WC > CE and NC > CS. ``lanes`` goes inside the first two."""
    places = {"W": (-200, 0), "E": (200, 0), "N": (0, 200), "S": (0, -200)}
    nodes = "".join(f'<node id="{name}" x="{x}" y="{y}"/>' for name, (x, y) in places.items())
    nodes += '<node id="C" x="0" y="0" type="traffic_light"/>'
    wide = f'numLanes="{max(lanes.count("<lane"), 1)}">{lanes}</edge>'
    edges = "".join(f'<edge id="{a}{b}" from="{a}" to="{b}" {wide}' for a, b in ("WC", "CE"))
    edges += '<edge id="NC" from="N" to="C"/><edge id="CS" from="C" to="S"/>'
    (folder / "c.xml").write_text(f"<connections>{connections}</connections>")
    convert(folder, nodes, edges, routes, **{"connection-files": "c.xml"}, **options)
    (folder / "a.xml").write_text(f"<additional>{additional}</additional>")
    inputs = '<net-file value="n.xml"/><route-files value="routes.xml"/><additional-files value="a.xml"/>'
    (folder / "c.sumocfg").write_text(f"<configuration>{inputs}{config}</configuration>")
    return folder / "c.sumocfg"


def flows(network):
    """veh/h by turn, as "WC CE"."""
    return {" ".join(links): flow for links, flow in zip(network.links, network.flow, strict=True) if flow}


def all_arrive(env, agent="c-mp"):
    result = metrics(env, agent)
    assert result["finished"] == result["vehicles"] > 10 and result["collisions"] == result["gridlock"] == 0
    return result


def program(signal, name, *phases, kind="static"):
    """A phase is its duration and state, and may have its ``next``."""
    stages = "".join(
        f'<phase duration="{time}" state="{state}"' + "".join(f' next="{n}"' for n in following) + "/>"
        for time, state, *following in phases
    )
    return f'<tlLogic id="{signal}" type="{kind}" programID="{name}">{stages}</tlLogic>'


def own_lane(folder, kind, cars):
    """A crossroads whose main street has a lane for one ``kind`` of vehicle, with a phase of its own."""
    stages = [(20, "Grr"), (3, "yrr"), (10, "rGr"), (3, "ryr"), (30, "rrG"), (3, "rry")]
    straight = [("NC", "CS", 0), ("WC", "CE", 0), ("WC", "CE", 1)]
    return crossroads(
        folder,
        f'<vType id="t" vClass="{kind}"/><flow id="t" type="t" from="WC" to="CE" end="400" number="3"/>' + cars,
        program("C", "p", *stages),
        lanes=f'<lane index="0" allow="{kind}"/><lane index="1" disallow="{kind}"/>',
        connections="".join(f'<connection from="{a}" to="{b}" fromLane="{i}" toLane="{i}"/>' for a, b, i in straight),
    )
