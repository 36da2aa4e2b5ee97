"""Subtracting interference that is estimated afresh for every frame of two hops."""

from collections.abc import Callable

import numpy as np

from recorder.signals import Floats


class Subtractor:
    """Neighbouring estimates are blended linearly, which follows a steady drift exactly.

    Takes whole hops, except for the last piece, and answers one hop late.
    """

    def __init__(self, predict: Callable[[Floats], Floats], hop: int) -> None:
        self._predict = predict
        self._rise = (np.arange(hop) + 0.5) / hop
        self._last: Floats = np.zeros((0, 1))
        self._last_guess: Floats = np.zeros(0)

    def push(self, piece: Floats) -> Floats:
        """Takes (samples, channels) with the EEG first. Gives the previous piece's EEG, cleaned."""
        if not len(piece):
            return np.zeros(0)
        done = len(self._last)
        guess = self._predict(np.concatenate([self._last, piece]) if done else piece)
        blend = self._last_guess + self._rise[:done] * (guess[:done] - self._last_guess)
        clean: Floats = self._last[:, 0] - blend
        self._last, self._last_guess = piece, guess[done:]
        return clean

    def finish(self) -> Floats:
        return np.asarray(self._last[:, 0] - self._last_guess)
