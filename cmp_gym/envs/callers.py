"""The two places where an environment must know that Stable-Baselines3 is calling.

It calls ``action_masks()`` and ``reset(seed=n)`` exactly as a user does, and needs other answers: a flat mask, and
traffic that no result is reported on. Only the call stack tells the two apart. Nothing here imports the library.
"""

import sys
from types import FrameType

_DUMMY = "stable_baselines3.common.vec_env.dummy_vec_env"
_SUBPROC = "stable_baselines3.common.vec_env.subproc_vec_env"


def asked_by_sb3() -> bool:
    """Whether the method that asks was called directly by sb3-contrib or by one of SB3's vector environments.

    A user's wrapper or mask function in between is the user's call.
    """
    module = sys._getframe(2).f_globals.get("__name__", "")
    return module in (_DUMMY, _SUBPROC) or module.startswith("sb3_contrib.")


def seeded_by_sb3(seed: int) -> bool:
    """Whether one of SB3's vector environments is resetting with this seed, through any wrappers.

    A seed that a wrapper chooses, or that ``env_method("reset", seed=n)`` carries, is the user's.
    """
    frame: FrameType | None = sys._getframe(1)
    while frame:
        place = frame.f_globals.get("__name__"), frame.f_code.co_name
        if place == (_DUMMY, "reset"):
            return seed in getattr(frame.f_locals["self"], "_seeds", [seed])
        if place == (_SUBPROC, "_worker"):
            return frame.f_locals.get("cmd") == "reset" and frame.f_locals.get("data", [seed])[0] == seed
        frame = frame.f_back
    return False
