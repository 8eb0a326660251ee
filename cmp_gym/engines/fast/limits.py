"""What the fast engine does not model: it refuses that, or names it."""

from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from cmp_gym._errors import InputError
from cmp_gym.engines.fast.lanes import kinds
from cmp_gym.engines.fast.lanes.demand import ON_THE_WAY, Files
from cmp_gym.scenarios.imported.programs import active_programs
from cmp_gym.scenarios.scenario import GeneratedRoad, Scenario, SumoInput

# Options, elements and attributes are named unless they are known to be modelled, or not to touch the traffic.
_OPTIONS = {
    *("net-file", "route-files", "additional-files", "junction-taz", "scale", "scale-suffix", "route-steps", "threads"),
    *(
        "time-to-teleport",
        "time-to-teleport.remove",
        "time-to-impatience",
        "tls.yellow.min-decel",
        "ignore-route-errors",
    ),
    *("default.departlane", "default.departspeed", "default.speeddev", "default.emergencydecel", "routing-algorithm"),
    *("weights.minor-penalty", "weights.turnaround-penalty", "random-depart-offset", "waiting-time-memory"),
    *("keep-after-arrival", "emergencydecel.warning-threshold", "lanechange.overtake-right"),
}
_OPTION_GROUPS = (
    "collision.",
    "intermodal-",
    "tls.actuated.",
    "tls.delay",
    "pedestrian.",
    "persontrip.",
    "person-device.",
)
_OPTION_GROUPS += ("emissions.", "device.emissions.", "device.fcd.", "device.ssm.", "device.vehroute.", "mapmatch.")  # type: ignore[assignment]
_ROUTING = {"probability", "explicit", "deterministic", "threads", "synchronize", "pre-period", "adaptation-interval"}
_OFF = {"", "0", "0.0", "-1", "false"}
_ELEMENTS = {
    *(
        "vType",
        "vTypeDistribution",
        "route",
        "routeDistribution",
        "vehicle",
        "trip",
        "flow",
        "interval",
        "taz",
        "param",
    ),
    *("tlLogic", "busStop", "trainStop", "containerStop", "chargingStation", "poly", "poi", "location", "routeProbe"),
    *("inductionLoop", "e1Detector", "laneAreaDetector", "e2Detector", "entryExitDetector", "e3Detector"),
    *("person", "personFlow", "container", "containerFlow", "parkingArea", *ON_THE_WAY),
}
_TYPE_ATTRIBUTES = {
    *("id", "vClass", "length", "minGap", "accel", "decel", "emergencyDecel", "sigma", "tau", "maxSpeed", "impatience"),
    *("desiredMaxSpeed", "speedFactor", "speedDev", "probability", "scale", "color", "guiShape", "width", "height"),
    *("emissionClass", "mass", "osgFile", "personCapacity", "containerCapacity", "boardingDuration", "loadingDuration"),
    *("latAlignment", "minGapLat", "maxSpeedLat", "carFollowModel", *kinds.DEFAULTS),
}
_RAIL = {"rail", "rail_urban", "rail_electric", "rail_fast", "subway", "tram"}


def plain(scenario: Scenario) -> bool:
    """Whether the vector kernels can run it: identical cars that can always stop for a red."""
    road = scenario.road
    if not isinstance(road, GeneratedRoad):
        return False
    settings, speed = road.layout.settings, road.layout.speed
    braking = sum(speed - settings.decel * second for second in range(1, int(speed / settings.decel) + 1))
    varied = settings.sigma or settings.speed_dev or settings.bus_lines or settings.teleport
    return not varied and braking <= speed * scenario.network.timing.yellow[0]


def check_road(scenario: Scenario) -> None:
    if isinstance(scenario.road, GeneratedRoad) and (tau := scenario.road.layout.settings.tau) < 1:
        raise _refusal(f"takes 1 s steps, at which tau = {tau:g} s lets vehicles collide")


def check_own_programs(scenario: Scenario) -> None:
    """For the agent ``native``."""
    if isinstance(scenario.road, SumoInput) and (adaptive := _survey(scenario.road)[0]):
        raise _refusal(
            f"runs static programs only, and {scenario.name} has adaptive ones, as at signal {adaptive[0]!r}"
        )


def unmodelled(scenario: Scenario) -> list[str]:
    """What SUMO would do here and the fast engine does not, a sentence each."""
    return _survey(scenario.road)[1] if isinstance(scenario.road, SumoInput) else []


def _refusal(reason: str) -> InputError:
    return InputError(f"The fast engine {reason}. Use engine 'sumo'.")


@lru_cache(maxsize=8)
def _survey(sumo: SumoInput) -> tuple[list[str], list[str]]:
    net, files = ElementTree.fromstring(sumo.files[sumo.options["net-file"]]), Files(sumo)
    programs = active_programs([net, *files.roots], Element("none"))
    adaptive = [name for name, logic in programs.items() if logic.get("type", "static") != "static"]
    found = [*_in_demand(files), *_in_types(files, sumo), *_in_network(net)]
    if options := [name for name, value in sumo.options.items() if not _modelled(name) and value.lower() not in _OFF]:
        found.append(f"ignores the options {', '.join(options)}")
    return adaptive, [f"The fast engine {what}." for what in found]


def _modelled(option: str) -> bool:
    routing = option.startswith("device.rerouting.") and option.rpartition(".")[2] in _ROUTING
    return option in _OPTIONS or option.startswith(_OPTION_GROUPS) or routing


def _in_demand(files: Files) -> Iterator[str]:
    tags = Counter(element.tag for root in files.roots for element in root)
    if tags.keys() & {"person", "personFlow", "container", "containerFlow"}:
        yield "has no pedestrians, riders or containers: none holds a vehicle up, and none asks for a green"
    if acting := sorted(tags.keys() & ON_THE_WAY):
        yield f"has no {' or '.join(acting)}: for every seed and agent, it replays the trips of one run of SUMO"
    if "parkingArea" in tags:
        yield "lets a parking area take any number of vehicles"
    if others := sorted(tags.keys() - _ELEMENTS):
        yield f"ignores the elements {', '.join(others)}"
    stops = [stop.attrib for root in files.roots for stop in root.iter("stop")]
    if strange := sorted(
        {key for stop in stops for key in stop} & {"triggered", "speed", "jump", "split", "join", "onDemand"}
    ):
        yield f"ignores these attributes of stops: {', '.join(strange)}"
    if any("arrivalSpeed" in element.attrib for root in files.roots for element in root):
        yield "ignores arrivalSpeed"
    if devices := sorted(
        {p.get("key", "") for root in files.roots for p in root.iter("param") if "device" in p.get("key", "")}
    ):
        yield f"ignores the parameters {', '.join(devices)}"


def _in_types(files: Files, sumo: SumoInput) -> Iterator[str]:
    types = [element for root in files.roots for element in root.iter("vType") if element.get("vClass") != "pedestrian"]
    models = {element.get("carFollowModel", "Krauss") for element in types}
    models |= {
        child.tag.removeprefix("carFollowing-") for element in types for child in element if child.tag != "param"
    }
    if others := sorted(models - {"Krauss"}):
        yield f"drives by Krauss's model where the files ask for {', '.join(others)}"
    if attributes := sorted({key for element in types for key in element.attrib} - _TYPE_ATTRIBUTES):
        yield f"ignores these attributes of vehicle types: {', '.join(attributes)}"
    if rail := sorted({element.get("vClass", "") for element in types} & _RAIL):
        yield f"drives the classes {', '.join(rail)} like long cars"
    if any(float(element.get("tau", sumo.step_length)) < sumo.step_length for element in types):
        yield "has no collisions, which a tau below the time step causes in SUMO"


def _in_network(net: Element) -> Iterator[str]:
    if any(junction.get("type", "").startswith("rail") for junction in net.findall("junction")):
        yield "keeps rail signals and level crossings open"
    if net.find("edge/lane/neigh") is not None:
        yield "has no overtaking in the opposite lane"
    if net.find("edge[@bidi]") is not None:
        yield "lets vehicles meet on two-way tracks"
    if net.find("type/restriction") is not None:
        yield "ignores speed limits for single vehicle classes"
    rings = {name for ring in net.findall("roundabout") for name in ring.get("edges", "").split()}
    lanes = (edge.findall("lane") for edge in net.findall("edge") if edge.get("id") in rings)
    if any(sum(lane.get("allow") not in ("pedestrian", "bicycle") for lane in own) > 1 for own in lanes):
        yield "gives drivers no liking for a roundabout's inner lanes"
