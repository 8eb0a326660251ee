"""Where the paths through a junction cross, merge and part."""

import math
from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from cmp_gym.engines.fast.lanes import state as st
from cmp_gym.engines.fast.lanes.graph import Lane, Link

APART = 2.5  # m between the middles of two paths, from where their vehicles no longer touch
SAMPLE = 0.25  # m


class Meeting(NamedTuple):
    before_end: float  # m of the lane from where it meets the other
    width: float  # m of the lane that the other covers


class Geometry:
    def __init__(self) -> None:
        self._points = cache(lambda lane: [tuple(point) for point in lane.pavement.points.tolist()])
        self._samples = cache(self._sampled)
        self._together = cache(self._shared_length)
        self._meeting = cache(self._meet)

    def conflicts(self, link: Link) -> Iterator[tuple[Any, ...]]:
        """Rows of CONFLICT for a link that ends a lane inside a junction."""
        lane = link.source
        if not lane.edge.inside:
            return
        before = lane.feeders[0].source
        siblings = [other.to for other in before.links if other.to is not lane and other.to.edge.inside]
        second = before.edge.inside
        for foe in dict.fromkeys([*link.foe_lanes, *siblings]):
            onward = foe.links[0]
            if foe in siblings:
                shared = self._together(lane, foe, True)
                own, theirs = (Meeting(max(part.pavement.length - shared, 0), 0) for part in (lane, foe))
            elif (meeting := self._meeting(lane, foe)) and (mirrored := self._meeting(foe, lane) or self._waiting(foe)):
                own, theirs = meeting, mirrored
            else:
                continue
            merges = _merge(lane, foe)
            if second and own.width:  # one does not leave a waiting place for a blocked crossing
                own = own._replace(before_end=lane.pavement.length)
            flags = st.MERGES * merges | st.DIVERGES * (foe in siblings)
            flags |= st.FOE_BEFORE_WAIT * onward.to.edge.inside
            flags |= st.FOE_WAITS_INSIDE * (onward.to.edge.inside and not (link.to.edge.inside or second))
            flags |= st.RESPONDS * (foe.entry in lane.entry.yields_to)
            flags |= st.FOE_RESPONDS * (lane.entry in foe.entry.yields_to)
            widths = (0, 0) if merges else (own.width, theirs.width)
            position, mismatch = foe.pavement.length - theirs.before_end, max(theirs.before_end - own.before_end, 0)
            yield own.before_end, position, *widths, mismatch, foe.number, flags

    def _meet(self, lane: Lane, foe: Lane) -> Meeting | None:
        length = lane.pavement.length
        if _merge(lane, foe):
            return Meeting(self._together(lane, foe, False), 0)
        found = list(_crossings(self._points(lane), self._points(foe)))
        if not found and foe.links[0].to.edge.inside:  # a waiting place that reaches into the lane
            samples = self._samples(lane)
            gaps = np.hypot(*(samples - self._points(foe)[-1]).T)
            if gaps.min() < lane.width / 2 and 0 < gaps.argmin() < len(gaps) - 1:
                found = [(float(gaps.argmin()) * SAMPLE, 1.0)]
        if not found:
            return None
        along, sine = max(found)
        width = min(foe.width * (2 / max(sine, 0.2) - 1), length)
        drawn = sum(math.dist(*segment) for segment in pairwise(self._points(lane)))
        return Meeting(length - max(along - width / 2, 0) * length / max(drawn, 1e-3), width)

    @staticmethod
    def _waiting(lane: Lane) -> Meeting | None:
        return Meeting(min(lane.width / 2, lane.pavement.length), lane.width) if lane.links[0].to.edge.inside else None

    def _sampled(self, lane: Lane) -> np.ndarray:
        points = np.array(self._points(lane))
        along = np.concatenate([[0], np.cumsum(np.hypot(*np.diff(points, axis=0).T))])
        wanted = np.append(np.arange(0, along[-1], SAMPLE), along[-1])
        return np.column_stack([np.interp(wanted, along, axis) for axis in points.T])

    def _shared_length(self, lane: Lane, other: Lane, from_start: bool) -> float:
        """Metres for which two paths with a common start, or a common end, overlap."""
        a, b = (self._samples(part)[:: 1 if from_start else -1] for part in (lane, other))
        both = min(len(a), len(b))
        close = np.hypot(*(a[:both] - b[:both]).T) < min(APART, (lane.width + other.width) / 2)
        shared = SAMPLE * (both if close.all() else int(close.argmin()))
        return min(shared, lane.pavement.length, other.pavement.length)


def _merge(lane: Lane, other: Lane) -> bool:
    return lane.links[0].to is other.links[0].to


def _crossings(a: list[tuple[float, ...]], b: list[tuple[float, ...]]) -> Iterator[tuple[float, float]]:
    """Metres along the first line at which the second crosses it, and the sine of the angle there."""
    along = 0.0
    for (x, y), (x2, y2) in pairwise(a):
        dx, dy = x2 - x, y2 - y
        length = math.hypot(dx, dy)
        for (u, v), (u2, v2) in pairwise(b):
            du, dv = u2 - u, v2 - v
            if cross := dx * dv - dy * du:
                own, theirs = ((u - x) * dv - (v - y) * du) / cross, ((u - x) * dy - (v - y) * dx) / cross
                if 0 <= own <= 1 and 0 <= theirs <= 1:
                    yield along + own * length, abs(cross) / (length * math.hypot(du, dv))
        along += length
