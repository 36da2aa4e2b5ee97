"""Hearing safety. A protocol is vetted before it plays, and its samples again as they leave."""

from itertools import product

import numpy as np

from recorder.audio import sync
from recorder.audio.config import Box
from recorder.errors import Fault, Refused
from recorder.protocol import background, sequence, sounds
from recorder.protocol.schema import Protocol, Stimulus
from recorder.protocol.sounds import EARS
from recorder.signals import Floats

DAILY_LIMIT_DBA, DAILY_LIMIT_S = 85.0, 8 * 3600
"""NIOSH's recommended limit; 3 dB more halve the time."""


def _ears(stimulus: Stimulus) -> list[str]:
    return [ear for ear in EARS if stimulus.reaches(ear)]


def noise_peaks(stimulus: Stimulus, box: Box) -> Floats:
    """The background noise's peak sample value in each ear."""
    peaks = np.zeros(2)
    for ear in _ears(stimulus) if stimulus.noise else ():
        assert stimulus.noise
        # Full scale is the level of a sine whose RMS is 1/√2.
        rms = 10 ** ((stimulus.noise.level_db_spl - box.earphone.full_scale(ear)) / 20) / np.sqrt(2)
        peaks[EARS.index(ear)] = background.CREST * rms
    return peaks


def vet_levels(stimulus: Stimulus, box: Box) -> None:
    """Refuse sounds that this box cannot play both safely and exactly as written."""
    ceiling = box.safety.ceiling_db_nhl
    loudest = max(stimulus.levels_db)
    if loudest > ceiling:
        raise Refused(
            f"level_db {loudest:g} is above the ceiling of {ceiling:g} dB nHL; lower the level"
        )
    for ear, frequency_hz in product(_ears(stimulus), stimulus.frequencies_hz):
        peak = box.earphone.amplitude(loudest, ear, frequency_hz)
        peak += noise_peaks(stimulus, box)[EARS.index(ear)]
        if peak > box.earphone.amplitude(ceiling, ear, frequency_hz):
            raise Refused(
                f"level_db {loudest:g} with the noise passes the ceiling of {ceiling:g} dB nHL"
            )
        excess_db = 20 * np.log10(peak)
        if excess_db > 1e-9:
            raise Refused(
                f"level_db {loudest:g} would clip: the {ear} earphone reaches at most "
                f"{loudest - excess_db:.1f} dB nHL with this sound"
            )
        if frequency_hz and frequency_hz > 0.45 * box.audio.sample_rate:
            raise Refused(
                f"frequency_hz {frequency_hz:g} is too high for a sample_rate of "
                f"{box.audio.sample_rate}"
            )


def vet(protocol: Protocol, box: Box) -> float:
    """Refuse a protocol that is too loud, or too loud for too long. Gives its daily dose."""
    vet_levels(protocol.stimulus, box)
    dose = _daily_dose(protocol, box)
    if dose > 1:
        raise Refused(
            f"the sound dose would be {dose:.0%} of the daily limit ({DAILY_LIMIT_DBA:g} dBA for "
            f"8 h); lower the level, or keep the duration under {protocol.length_s / dose:.0f} s"
        )
    return dose


def _daily_dose(protocol: Protocol, box: Box) -> float:
    """The expected share of the daily limit in the more exposed ear, for a flat earphone."""
    stimulus, rate_hz = protocol.stimulus, box.audio.sample_rate
    # A short run of the protocol has the same mix of sounds as the whole.
    slowest_ms = max(stimulus.intervals_ms[1], stimulus.burst.rest_ms[1] if stimulus.burst else 0)
    sample = protocol.lasting(min(protocol.length_s, 10 * slowest_ms))
    energy = np.zeros(2)
    unit: dict[float | None, float] = {}
    for _, labels in sequence.events(sample, 0, box.audio.stored_rate_hz):
        if (level_db := labels.get("level_db")) is None:
            continue
        frequency_hz = float(labels.get("frequency_hz") or 0) or None
        if frequency_hz not in unit:
            shape = sounds.shape(stimulus.duration_ms, frequency_hz, 0.0, rate_hz)
            unit[frequency_hz] = _a_weighted_energy(shape[:, 0], rate_hz)
        for index, ear in enumerate(EARS):
            if labels["ear"] in (ear, "both"):
                peak = box.earphone.amplitude(float(level_db), ear, frequency_hz)
                # peSPL is the level of a sine with the same peak, whose mean square is half.
                scale = 2 * 10 ** (box.earphone.full_scale(ear) / 10)
                energy[index] += scale * peak**2 * unit[frequency_hz]
    if noise := stimulus.noise:
        white = _a_weighted_energy(np.ones(1), rate_hz) * rate_hz
        on_s = sample.length_s / (2 if noise.block_s else 1)
        energy += (noise_peaks(stimulus, box) > 0) * 10 ** (noise.level_db_spl / 10) * white * on_s
    allowed = 10 ** (DAILY_LIMIT_DBA / 10) * DAILY_LIMIT_S
    return float(energy.max() * protocol.length_s / sample.length_s / allowed)


def _a_weighted_energy(samples: Floats, rate_hz: float) -> float:
    """In seconds at a mean square of 1, with the A-weighting of IEC 61672-1."""
    size = max(8192, 2 * len(samples))
    f2 = np.fft.fftfreq(size, 1 / rate_hz) ** 2
    poles = (f2 + 20.6**2) * np.sqrt((f2 + 107.7**2) * (f2 + 737.9**2)) * (f2 + 12194.0**2)
    gain = 10 ** (2 / 20) * 12194.0**2 * f2**2 / poles
    return float((np.abs(np.fft.fft(samples, size) * gain) ** 2).mean() / rate_hz)


class Guard:
    """The last check before the device. It trusts nothing but the calibration and the ceiling."""

    def __init__(self, stimulus: Stimulus, box: Box) -> None:
        self._ceiling_db = box.safety.ceiling_db_nhl
        limits = [
            max(box.earphone.amplitude(self._ceiling_db, ear, f) for f in stimulus.frequencies_hz)
            if ear in _ears(stimulus)
            else 0.0
            for ear in EARS
        ]
        self._limits = np.minimum([*limits, sync.AMPLITUDE], 1.0) * (1 + 1e-6)
        self._tripped = False

    def check(self, frames: Floats) -> Floats:
        """Pass (frames, [left, right, sync]) on, or raise, now and from then on."""
        peaks = [np.abs(channel).max(initial=0) for channel in frames.T]
        self._tripped |= not (peaks <= self._limits).all()  # NaN fails too
        if self._tripped:
            raise Fault(
                f"the level guard stopped a sound above the ceiling of {self._ceiling_db:g} dB nHL"
            )
        return frames
