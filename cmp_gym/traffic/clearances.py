"""How long a change of right of way takes, by the formulas of the Institute of Transportation Engineers (ITE)."""

REACTION, DECELERATION, VEHICLE = 1.0, 3.05, 6.1  # s, m/s², m
SHORTEST_YELLOW, LONGEST = 3.0, 6.0  # s; the range that the MUTCD advises


def ite_yellow(speed: float) -> float:
    """Seconds in which a driver at ``speed`` m/s can stop or reach the line, on a level road."""
    return min(max(REACTION + speed / (2 * DECELERATION), SHORTEST_YELLOW), LONGEST)


def ite_all_red(width: float, speed: float) -> float:
    """Seconds in which one who enters as the yellow ends clears ``width`` m of junction."""
    return min((width + VEHICLE) / speed, LONGEST)
