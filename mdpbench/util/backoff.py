"""Backing off from what does not pay."""


class Backoff:
    """Something that failed is left out for twice as many turns each time."""

    def __init__(self) -> None:
        self._pause = self._resting = 0

    def due(self) -> bool:
        self._resting -= 1
        return self._resting < 0

    def note(self, succeeded: bool) -> bool:
        self._resting = self._pause = 0 if succeeded else 2 * self._pause + 1
        return succeeded
