"""The generalist's network, once for NumPy and torch alike."""

from typing import Any, Protocol

from cmp_gym.agents.generalist.sight import Seen

HEARD = ("downstream", "upstream", "lane")


class Arithmetic(Protocol):
    def layer(self, name: str, *inputs: Any, plus: Any = None, relu: bool = True) -> Any:
        """A linear layer on its inputs, side by side."""
        ...

    def add_up(self, name: str, values: Any) -> Any:
        """One of the graph's sums, over movements, signals or phases."""
        ...


def scores(does: Arithmetic, fixed: Any, seen: Seen) -> tuple[Any, Any]:
    """Each phase's score, and for a critic each movement's hidden row. ``fixed`` is the output of the layer ``static``.

    A movement hears twice from those after it, those before it, those on its lanes, and its whole signal. A phase is
    scored from the movements that it protects, those that it permits, and all, and then beside the signal's others.
    """

    def messages(name: str, rows: Any) -> list[Any]:
        message = does.layer(name, rows) * seen.presence
        junction = does.add_up("to movements", does.add_up("signal", message))
        return [*(does.add_up(sender, message) for sender in HEARD), junction]

    own = does.layer("own", seen.movements, plus=fixed)
    heard = does.layer("heard", own, *messages("message", own))
    movements = does.layer("answered", *messages("answer", heard), plus=heard)
    present = movements * seen.presence
    context = does.add_up("to phases", does.layer("context", does.add_up("signal", present), relu=False))
    served = (does.add_up(name, present) for name in ("protected", "permitted"))
    phases = does.layer("phase", *served, seen.phases, plus=context)
    rivals = does.add_up("to phases", does.layer("rivals", does.add_up("phases", phases), relu=False))
    return does.layer("score", does.layer("choice", phases, plus=rivals), relu=False)[..., 0], movements
