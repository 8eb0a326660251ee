"""CityFlow's roadnet, flow and config files (Zhang et al. 2019)."""

from pathlib import Path

from cmp_gym._errors import InputError
from cmp_gym.importers.cityflow import reading
from cmp_gym.importers.cityflow.flows import routes_file
from cmp_gym.importers.cityflow.roads import Roads
from cmp_gym.importers.converted import CONFIG, NETWORK, ROUTES, Converted, configuration

TIME_STEPS = (0.1, 0.2, 0.25, 0.5, 1)  # s; each divides a second


def convert(source: Path, text: str, flow_file: Path | None, needs_flows: bool = True) -> Converted:
    content, roadnet_file, step = reading.parse(source, text), source, 1.0
    if isinstance(content, list):
        raise InputError(f"{source}: looks like a flow file. Name the roadnet first, and give this one to --demand.")
    notes = []
    if "roadnetFile" in content:
        config = reading.checked(reading.Config, content, source)
        roadnet_file = config.locate(config.roadnetFile, source)
        flow_file = flow_file or config.locate(config.flowFile, source)
        content = reading.load(roadnet_file)
        if config.interval in TIME_STEPS:
            step = config.interval
        else:
            notes.append(f"The time step is 1 s, since {config.interval:g} s does not divide a second.")
        if config.laneChange:
            notes.append("Drivers change lanes only to follow their route, although laneChange is on.")
    roadnet = reading.roadnet(content, roadnet_file)
    if not needs_flows:
        converted = Converted(f"From CityFlow's {roadnet_file.name}.", notes=notes)
        converted.files[NETWORK] = Roads(roadnet, roadnet_file, converted).network(1)
        return converted
    if not flow_file:
        raise InputError(f"{source}: a roadnet has no traffic. Name its flow file with --demand.")
    flows = reading.flows(flow_file)

    converted = Converted(f"From CityFlow's {roadnet_file.name} and {flow_file.name}.", notes=notes)
    roads = Roads(roadnet, roadnet_file, converted)
    routes = routes_file(flows, flow_file, roads, step, converted)
    converted.files = {
        NETWORK: roads.network(step),
        ROUTES: routes,
        CONFIG: configuration({"begin": 0, "step-length": step}),
    }
    return converted
