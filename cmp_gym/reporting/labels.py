"""How metrics and numbers are written."""

import math

LABELS = {
    "vehicles": "vehicles",
    "finished": "finished",
    "travel_time_s": "travel time, s",
    "total_travel_time_h": "total travel time, h",
    "delay_s": "delay, s",
    "corridor_travel_time_s": "corridor time, s",
    "eastbound_travel_time_s": "eastbound time, s",
    "westbound_travel_time_s": "westbound time, s",
    "fuel_l": "fuel, l",
    "corridor_fuel_l": "corridor fuel, l",
    "stops_per_vehicle": "stops a vehicle",
    "max_wait_s": "longest wait, s",
    "accumulation_growth_veh_h": "growth, veh/h",
    "person_delay_s": "person delay, s",
    "bus_travel_time_s": "bus travel time, s",
    "teleports": "teleports",
    "collisions": "collisions",
    "gridlock": "gridlock",
    "overruled": "overruled",
    "never_entered": "never entered",
    "removed": "removed",
    "p95_delay_s": "95th-percentile delay, s",
    "pedestrian_wait_s": "pedestrian wait, s",
    "approach_time_s": "approach time, s",
}
GUESSES = {
    "demand": "The demand is guessed, not counted, so these figures do not describe the real traffic.",
    "lanes": "The lanes are guessed from the counts.",
    "timing": "The signal plan is guessed, so native is not the one on the street.",
}
DEFAULT_METRICS = ("travel_time_s", "delay_s", "corridor_travel_time_s", "fuel_l", "max_wait_s", "pedestrian_wait_s")


def number(mean: float, half_width: float, largest: float, signed: bool = False) -> str:
    """The ``largest`` mean of its column sets the decimals. With one seed there is no interval."""
    if math.isnan(mean):
        return ""
    digits = 0 if largest >= 1000 else 2 if largest < 5 else 1
    text = f"{mean:{'+' if signed else ''}.{digits}f}".replace("-", "−")
    return text if math.isnan(half_width) else f"{text} ± {half_width:.{digits}f}"


def span(numbers: list[int]) -> str:
    return f"seed {numbers[0]}" if len(numbers) == 1 else f"seeds {numbers[0]} to {numbers[-1]}"
