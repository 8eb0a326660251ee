"""Vehicle types as the lane model's table."""

import re
from collections.abc import Mapping
from typing import Any

from cmp_gym.engines.fast.lanes.state import FAR
from cmp_gym.engines.trips import TRANSIT

OWN_PACE = {"bicycle": 20 / 3.6, "scooter": 20 / 3.6}  # m/s that SUMO's riders want, on any road
GAIN_TO_LEFT, RIGHT_SHARE = 0.2, 0.1  # the wish for speed at which a driver moves left; the right lane's appeal
PASSING_LIMIT = 60.05 / 3.6  # m/s
LOOK_SECONDS = 10  # before a lane's end at which a change to the right is urgent; twice that to the left

# The attributes of a vType that we read ourselves, since SUMO does not tell them, with its defaults.
DEFAULTS = {
    "lcStrategic": 1,
    "lcCooperative": 1,
    "lcSpeedGain": 1,
    "lcKeepRight": 1,
    "lcAssertive": 1,
    "lcOvertakeRight": 0,
    "lcSpeedGainRight": RIGHT_SHARE,
    "jmTimegapMinor": 1,
    "jmStoplineGap": 1,
    "startupDelay": 0,
}


def kind_row(values: Mapping[str, Any], written: Mapping[str, str], step: float) -> dict[str, Any]:
    """From what SUMO says of a type, and what its element has ``written``."""
    own = {name: float(written.get(name, default)) for name, default in DEFAULTS.items()}
    bounds = re.fullmatch(r"normc\([^,]*,[^,]*,([^,]*),([^,]*)\)", written.get("speedFactor", "").strip())
    mean, top = values["SpeedFactor"], values["MaxSpeed"]
    low, high = map(float, bounds.groups()) if bounds else (min(0.2, mean), max(2.0, mean))
    gain = GAIN_TO_LEFT / own["lcSpeedGain"] if own["lcSpeedGain"] > 0 else FAR
    desired = written.get(
        "desiredMaxSpeed", FAR if "maxSpeed" in written else OWN_PACE.get(values["VehicleClass"], FAR)
    )
    return {
        "length": values["Length"],
        "startup": own["startupDelay"] / step,
        "min_gap": values["MinGap"],
        "accel": values["Accel"] * step**2,
        "decel": values["Decel"] * step**2,
        "emergency": max(values["EmergencyDecel"], values["Decel"]) * step**2,
        "tau": max(values["Tau"] / step, 0.01),
        "sigma": max(values["Imperfection"], 0),
        "top": top * step,
        "desired": float(desired) * step,
        "mean_factor": mean,
        "deviation": max(values["SpeedDeviation"], 0),
        "low_factor": low,
        "high_factor": high,
        "look": max(own["lcStrategic"], 0) * LOOK_SECONDS / step,
        "cooperative": own["lcCooperative"],
        "gain_to_left": gain,
        "gain_to_right": gain / max(own["lcSpeedGainRight"], 1e-6),
        "keep_right": own["lcKeepRight"] * (own["lcSpeedGain"] > 0),
        "assertive": max(own["lcAssertive"], 0.01),
        "impatience": max(values["Impatience"], -FAR),
        "time_gap": own["jmTimegapMinor"] / step,
        "line_gap": own["jmStoplineGap"],
        "sight": top * (2 * values["Tau"] + (top / values["Decel"] - step) / 2) + values["MinGap"],
        "passing_limit": FAR if own["lcOvertakeRight"] > 0.5 else PASSING_LIMIT * step,
        "bus": values["VehicleClass"] in TRANSIT,
    }
