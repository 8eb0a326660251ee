"""Answers that are slow to get, kept in the user's cache folder. Losing it costs only time."""

import contextlib
import gzip
import json
import os
import uuid
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

LIMIT = 256 * 2**20  # bytes; beyond it, the answers least recently used go


def cached(key: str, work: Callable[[], Any]) -> Any:
    """``work`` returns what JSON can hold, and ``key`` is a digest of all that it depends on."""
    path = Path(os.environ.get("CMP_GYM_CACHE") or user_cache_path("cmp-gym", False)) / f"{key}.json.gz"
    with contextlib.suppress(OSError, ValueError, EOFError, zlib.error):
        answer = json.loads(gzip.decompress(path.read_bytes()))
        with contextlib.suppress(OSError):
            path.touch()
        return answer
    answer = work()
    partial = path.with_name(f"{uuid.uuid4().hex}.json.gz")  # other processes may be writing the same answer
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(gzip.compress(json.dumps(answer).encode(), 3))
        partial.replace(path)
        _prune(path.parent)
    return answer


def _prune(folder: Path) -> None:
    size = 0
    ours = (file for file in folder.glob("[0-9a-f]" * 32 + "*.json.gz"))
    for status, file in sorted(((file.stat(), file) for file in ours), key=lambda pair: -pair[0].st_mtime):
        if size > LIMIT:
            file.unlink()
        size += status.st_size
