"""The detectors of a lane group in [Lanes]."""

from cmp_gym.importers.street.model import DetectorPlace, Turn
from cmp_gym.importers.synchro.sections import Record

MOST_DETECTORS, MOST_PHASES = 9, 4  # of a lane group
CALLS, EXTENDS = 1, 2  # the bits of DetectType
FARTHEST, LONGEST_TIME = 5000, 600  # ft or m; s


def read_detectors(turn: Turn, record: Record, metre: float) -> None:
    """``metre`` is the file's unit of length."""
    column = turn.name
    numbers = (round(record.number(f"DetectPhase{k + 1}", column, low=-1, high=999)) for k in range(MOST_PHASES))
    turn.detector_phases = tuple(number for number in numbers if number > 0)
    # The leading edge of the farthest, and the trailing edge of the nearest. Older files have no more than these.
    first, last = (record.maybe(name, column, -FARTHEST, FARTHEST) for name in ("FirstDetect", "LastDetect"))
    if (count := record.maybe("numDetects", column, high=MOST_DETECTORS)) is not None:
        turn.detectors = [_place(record, column, k + 1, metre) for k in range(round(count))]
    elif first and first > 0:
        setback = min(max(last or 0, 0), first)
        turn.detectors = [DetectorPlace(setback * metre, (first - setback) * metre)]


def _place(record: Record, column: str, number: int, metre: float) -> DetectorPlace:
    """What lies beyond the stop line is cut off."""
    setback = record.number(f"DetectPos{number}", column, low=-FARTHEST, high=FARTHEST)
    size = record.number(f"DetectSize{number}", column, high=FARTHEST)
    kind = round(record.number(f"DetectType{number}", column, CALLS | EXTENDS, high=3))
    return DetectorPlace(
        setback=max(setback, 0) * metre,
        length=max(size + min(setback, 0), 0) * metre,
        calls=bool(kind & CALLS),
        extends=bool(kind & EXTENDS),
        delay=record.number(f"DetectDelay{number}", column, high=LONGEST_TIME),
        extension=record.number(f"DetectExtend{number}", column, high=LONGEST_TIME),
    )
