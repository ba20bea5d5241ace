"""A cache that is limited in bytes, and that threads may share without a lock."""

from collections.abc import Hashable
from typing import Any


class BoundedCache:
    """Keeps the latest results, as far as they fit."""

    def __init__(self, most_bytes: int) -> None:
        self.most_bytes = most_bytes
        self._entries: dict[Hashable, tuple[Any, int]] = {}  # never changed, but replaced whole

    def get(self, key: Hashable) -> Any:
        """Return a result, or None."""
        return self._entries.get(key, (None, 0))[0]

    def put(self, key: Hashable, result: Any, n_bytes: int) -> None:
        """Keep a result, unless it is too large by itself. The oldest ones make room."""
        if n_bytes > self.most_bytes:
            return
        entries = {other: entry for other, entry in self._entries.items() if other != key}
        while n_bytes + sum(size for _, size in entries.values()) > self.most_bytes:
            del entries[next(iter(entries))]
        self._entries = entries | {key: (result, n_bytes)}
