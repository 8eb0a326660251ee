"""The action that leaves the signals to a program of their own.

Its numbers are the present phases, so that it lies in the action space, and only its class tells it from a
request to hold them. A conversion drops the class, so each such action has a ticket that shows whether it arrived.
"""

import multiprocessing
import weakref
from typing import Any

import numpy as np

from cmp_gym._errors import InputError

AGENT = "agent"


class Ticket:
    """Shared by an action and all its views and copies."""

    used = False


class OwnProgram(np.ndarray):
    program = "native"
    ticket: Ticket

    def __array_finalize__(self, source: Any) -> None:
        self.ticket = getattr(source, "ticket", None) or Ticket()

    def __reduce_ex__(self, protocol: Any) -> Any:
        self.ticket.used = True  # the process that receives it keeps watch from here
        return _unpickled, (np.array(self), type(self))


class ActuatedProgram(OwnProgram):
    program = "actuated"


class State(dict[str, np.ndarray]):
    """An observation that remembers such an answer, for an environment that takes its action in pieces."""

    answer: OwnProgram | None = None


_from_parent: "weakref.WeakKeyDictionary[Ticket, str]" = weakref.WeakKeyDictionary()


def _unpickled(phases: np.ndarray, kind: type[OwnProgram]) -> OwnProgram:
    action = phases.view(kind).copy()
    if multiprocessing.parent_process():  # a vector environment's worker
        _from_parent[action.ticket] = action.program
    return action


def received(values: np.ndarray) -> np.ndarray:
    """An action as it reaches an environment, with the class back that ``np.asarray`` hid."""
    own = values if isinstance(values, OwnProgram) else values.base
    if isinstance(own, OwnProgram):
        own.ticket.used = True
        return values.view(type(own))
    if _from_parent:
        for ticket, program in _from_parent.items():
            if not ticket.used:
                raise lost(program)
    return values


def control_of(actions: np.ndarray, so_far: str) -> str:
    """Who runs the signals: AGENT or a program's name. An episode's first action settles it."""
    control = actions.program if isinstance(actions, OwnProgram) else AGENT
    if so_far not in ("", control):
        raise InputError("'native' and 'actuated' run whole episodes. Call reset() before changing control.")
    return control


def lost(program: str) -> InputError:
    return InputError(
        f"The action of {program!r} did not reach the environment as act() returned it, so the signals would freeze. "
        "Pass it to step() unchanged: a list, int(), np.array() or a wrapper that rebuilds it loses its meaning."
    )
