"""Learns a predistorter from raw samples, over two virtual B210s with a measured GaN amplifier.

The signal fills a fifth of the sample rate, so the far end hears the neighbouring channels too. A
polynomial is fitted from what was heard back to what was sent, and then goes in front of the
amplifier: the indirect learning of Eun and Powers (1997).

For real radios, give `Air` their device strings and a frequency that you may use.
"""

from typing import Any

import mynah
import numpy as np
from numpy.typing import NDArray

Samples = NDArray[Any]
COUNT, BAND, BACK_OFF_DB = 1 << 16, 0.2, 12.0


def signal(rng: np.random.Generator) -> Samples:
    """Noise in the band, which has the peaks of OFDM."""
    is_inside = abs(np.fft.fftfreq(COUNT)) < 0.45 * BAND
    samples = np.fft.ifft(is_inside * np.exp(2j * np.pi * rng.random(COUNT)))
    return np.asarray(samples / samples.std() * 10 ** (-BACK_OFF_DB / 20))


def terms(samples: Samples) -> Samples:
    return np.stack([samples * abs(samples) ** power for power in range(6)], axis=1)


def aclr_db(samples: Samples) -> float:
    powers = abs(np.fft.fft(samples * np.hanning(COUNT))) ** 2
    offsets = np.fft.fftfreq(COUNT) / BAND
    own, below, above = (powers[abs(offsets - centre) < 0.45].sum() for centre in (0, -1, 1))
    return float(10 * np.log10(own / max(below, above)))


def main() -> None:
    rng = np.random.default_rng(1)
    weights = np.eye(6, dtype=complex)[0]
    with mynah.VirtualAir("--node", "name=a,channel=gan", "--loss", "22") as medium:
        with mynah.Air(medium.radio("a"), medium.radio("b"), freq="2.45G") as air:
            for step in range(4):
                sent = terms(signal(rng)) @ weights
                sent /= np.maximum(1, abs(sent))
                heard, _, lost = air.samples(sent)
                print(f"Round {step}: the far end hears an ACLR of {aclr_db(heard):.1f} dB.")
                weights = np.linalg.lstsq(terms(heard[~lost]), sent[~lost], rcond=None)[0]


if __name__ == "__main__":
    main()
