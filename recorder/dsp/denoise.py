"""The five denoisers of González Ortiz (CIO, 2015). All are linear, along the last axis."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pywt
from scipy import ndimage, signal

from recorder.signals import Floats


def kalman(uv: Floats, measurement_variance: float) -> Floats:
    """A random walk of variance 1 per sample, in its steady state. It delays every peak."""
    predicted = (1 + np.sqrt(1 + 4 * measurement_variance)) / 2
    gain = predicted / (predicted + measurement_variance)
    return np.asarray(signal.lfilter([gain], [1, gain - 1], uv, zi=(1 - gain) * uv[..., :1])[0])


def henderson_weights(terms: int) -> Floats:
    n = terms // 2 + 2
    j2 = (np.arange(terms) - terms // 2) ** 2.0
    weights = ((n - 1) ** 2 - j2) * (n**2 - j2) * ((n + 1) ** 2 - j2) * (3 * n**2 - 16 - 11 * j2)
    return np.asarray(weights / weights.sum())


def henderson(uv: Floats, terms: int) -> Floats:
    return np.asarray(ndimage.convolve1d(uv, henderson_weights(terms), mode="reflect"))


def wavelet(uv: Floats, levels: int, smooth: Callable[[Floats], Floats] | None = None) -> Floats:
    """Keeps the db2 approximation alone, smoothed if asked."""
    if not levels:
        return smooth(uv) if smooth else uv
    approximation = wavelet(pywt.dwt(uv, "db2")[0], levels - 1, smooth)
    return np.asarray(pywt.idwt(approximation, None, "db2")[..., : uv.shape[-1]])


DENOISERS: dict[str, Callable[[Floats], Floats]] = {
    "kalman": partial(kalman, measurement_variance=2),
    "henderson": partial(henderson, terms=23),
    "wavelet": partial(wavelet, levels=3),
    "wavelet-kalman": partial(wavelet, levels=1, smooth=partial(kalman, measurement_variance=0.01)),
    "wavelet-henderson": partial(wavelet, levels=1, smooth=partial(henderson, terms=13)),
}
