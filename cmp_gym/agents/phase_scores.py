"""The phase-scoring network of ``ppo`` and ``dqn``, once for NumPy and torch alike."""

from collections.abc import Callable
from typing import Any


def phase_scores(
    layer: Callable[[str, Any], Any], inputs: Any, pool: Callable[[Any], Any], current: Any
) -> tuple[Any, Any, Any]:
    """A phase is scored from the movements that it serves and from all of its signal's, so it fits any junction.

    ``layer`` applies a named linear layer. ``pool`` sums the movements' rows over each phase [..., P, H] and over the
    signal [..., 1, H]. ``current`` [..., P, 1] marks the phase. Returns the scores [..., P], and for a critic the
    last hidden layer and the signal's sum.
    """
    movements = layer("second", layer("first", inputs).clip(min=0)).clip(min=0)
    served, everything = pool(movements)
    hidden = (layer("served", served) + layer("context", everything) + layer("current", current)).clip(min=0)
    return layer("score", hidden)[..., 0], hidden, everything
