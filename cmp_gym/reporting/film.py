"""Episodes as a GIF."""

import io
from collections.abc import Sequence

import numpy as np
from PIL import Image

from cmp_gym.engines.protocol import Snapshot
from cmp_gym.envs.rendering import Painter
from cmp_gym.scenarios.scenario import Scenario

MOST_FRAMES, FRAME_MS = 300, 80


def gif(scenario: Scenario, films: Sequence[tuple[str, Sequence[tuple[float, Snapshot]]]]) -> bytes:
    """``films`` are agents' names and frames. They lie side by side; of a long road, one above the other."""
    painter, count = Painter(scenario), min(len(frames) for _, frames in films)

    def picture(k: int) -> Image.Image:
        parts = [painter.frame(frames[k][1], frames[k][0], name) for name, frames in films]
        return Image.fromarray(np.concatenate(parts, axis=int(parts[0].shape[1] < 1.3 * parts[0].shape[0])))

    # One palette, from a late frame that has every colour in it, keeps the film from flickering.
    palette = picture(count - 1).quantize(64, Image.Quantize.MAXCOVERAGE)
    kept = range(0, count, -(-count // MOST_FRAMES))
    first, *rest = (picture(k).quantize(palette=palette, dither=Image.Dither.NONE) for k in kept)
    buffer = io.BytesIO()
    first.save(buffer, "GIF", save_all=True, append_images=rest, duration=FRAME_MS, loop=0)
    return buffer.getvalue()
