"""A zero-phase band-pass for a signal that is still arriving."""

import math

import numpy as np

from recorder.signals import Floats

_RESIDUE = 1e-8


class ZeroPhase:
    """`sosfiltfilt` of the whole signal, piece by piece.

    The forward pass carries its state. The backward pass starts so far ahead of what it
    delivers that its unknown state has decayed to `_RESIDUE`.
    """

    def __init__(self, band_hz: tuple[float, float], rate_hz: float, order: int = 4) -> None:
        from scipy import signal  # a second to import, which `recorder check` need not wait for

        self._sosfilt = signal.sosfilt
        self._sos = signal.butter(order, band_hz, "bandpass", fs=rate_hz, output="sos")
        self._steady = signal.sosfilt_zi(self._sos)
        slowest = max(float(np.abs(np.roots(section[3:])).max()) for section in self._sos)
        self.time_constant = -1 / math.log(slowest)
        """In samples."""
        self._ahead = math.ceil(-math.log(_RESIDUE) * self.time_constant)
        self._pad = 3 * (2 * len(self._sos) + 1)
        self._state: Floats | None = None
        self._raw: Floats = np.zeros(0)
        self._forward: Floats = np.zeros(0)

    def impulse_response(self, reach: int) -> Floats:
        """At the lags −reach to reach."""
        impulse = np.zeros(2 * reach + 1 + self._ahead)
        impulse[reach] = 1
        backward = self._sosfilt(self._sos, self._sosfilt(self._sos, impulse)[::-1])
        return np.asarray(backward[::-1][: 2 * reach + 1])

    def push(self, samples: Floats) -> Floats:
        if self._state is None:
            samples = self._raw = np.concatenate([self._raw, samples])
            if len(samples) <= self._pad:
                return np.zeros(0)
            lead = 2 * samples[0] - samples[self._pad : 0 : -1]
            _, self._state = self._sosfilt(self._sos, lead, zi=self._steady * lead[0])
            self._raw = np.zeros(0)
        self._raw = np.concatenate([self._raw, samples[-self._pad - 1 :]])[-self._pad - 1 :]
        self._run_forward(samples)
        ready = len(self._forward) - self._ahead
        # Waiting for a quarter of the look-ahead bounds the work that is done twice.
        return self._run_backward(ready) if 4 * ready >= self._ahead else np.zeros(0)

    def finish(self) -> Floats:
        if self._state is None:
            return np.zeros(len(self._raw))
        self._run_forward(2 * self._raw[-1] - self._raw[-2::-1])
        return self._run_backward(len(self._forward) - self._pad)

    def _run_forward(self, samples: Floats) -> None:
        if len(samples):
            assert self._state is not None
            out, self._state = self._sosfilt(self._sos, samples, zi=self._state)
            self._forward = np.concatenate([self._forward, out])

    def _run_backward(self, ready: int) -> Floats:
        out, _ = self._sosfilt(self._sos, self._forward[::-1], zi=self._steady * self._forward[-1])
        self._forward = self._forward[ready:]
        return np.asarray(out[::-1][:ready])
