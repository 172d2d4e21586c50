"""The air as a function from symbols to symbols, or from samples to samples."""

from __future__ import annotations

import json
import os
import threading
import weakref
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from .arrays import Complex, Real, array, flat_complex, hertz, sample_rate, stream
from .errors import Error
from .frames import BACK_OFF_DB, USUAL_OFDM, Ofdm

_INHERITED = (
    "these radios belong to the process that this one was forked from; call the Air there, "
    "or open it only after the fork"
)
_OPENED: weakref.WeakSet[Air] = weakref.WeakSet()
# SoapySDR would hand a forked process its parent's open device, if it were asked for the same one.
_PARENTS_RADIOS: set[str] = set()


def _note_parents_radios() -> None:
    _PARENTS_RADIOS.update(*(air._radios for air in _OPENED if air._closer.alive))


os.register_at_fork(after_in_child=_note_parents_radios)


class Received(NamedTuple):
    """Three arrays in the shape of what was sent."""

    symbols: Complex
    """Equalised, on the scale of what was sent. A lost symbol is 0."""
    noise: Real
    """The noise variance of each. That of a lost symbol is infinite."""
    lost: NDArray[np.bool_]
    """True where the symbol's frame never arrived."""


class Heard(NamedTuple):
    """Three arrays as long as the samples that were sent."""

    samples: Complex
    """Aligned with what was sent, and on its scale. A lost sample is 0."""
    noise: Real
    """The noise variance of each. That of a lost sample is infinite."""
    lost: NDArray[np.bool_]
    """True where the sample's frame never arrived."""


class Air:
    """A sending radio `tx` and a receiving one `rx`, by the device strings that `--radio` takes.

    Calling it sends any array of symbols and returns what arrived. It transmits only within a
    call, and only on `freq`, which has no default. An exception within a call, leaving a `with`
    block, and the end of the program each switch both radios off. Calls from several threads take
    turns. It works only in the process that opened it.

    It notices a relay by itself, and adds its copy to the direct one. One that is as slow as a
    HackRF needs `relay_guard`. That and `relay_slot` are in seconds, as the flags of `tx` are.
    """

    def __init__(
        self,
        tx: str,
        rx: str,
        *,
        freq: float | str | None = None,
        rate: float | str = 20e6,
        tx_gain: float | str | None = None,
        rx_gain: float | str | None = None,
        back_off_db: float = BACK_OFF_DB,
        ofdm: Ofdm = USUAL_OFDM,
        relay_slot: float | None = None,
        relay_guard: float | None = None,
    ) -> None:
        if _PARENTS_RADIOS & {tx, rx}:
            raise Error(_INHERITED)
        self._radios, self._lock = {tx, rx}, threading.Lock()
        gains = [None if gain is None else str(gain) for gain in (tx_gain, rx_gain)]
        self._link = _native.SymbolLink(
            (tx, rx),
            (gains[0], gains[1]),
            None if freq is None else hertz(freq),
            sample_rate(rate),
            back_off_db,
            ofdm.native(),
        )
        self._closer = weakref.finalize(self, self._link.close)
        _OPENED.add(self)
        if relay_slot is not None or relay_guard is not None:
            try:
                self._link.leave_room(relay_slot, relay_guard)
            except Error:
                self.close()
                raise

    def _turn(self) -> threading.Lock:
        if self._link.is_inherited():
            raise Error(_INHERITED)
        return self._lock

    def __call__(self, symbols: ArrayLike) -> Received:
        """The array goes out at unit mean energy whatever its scale, and in a shuffled order."""
        return Received(*self._carry(symbols, is_raw=False))

    def samples(self, samples: ArrayLike) -> Heard:
        """Sends a row of raw `samples` as they are, where full scale is a magnitude of 1.

        They come back freed of the delay, the mean gain and the offsets of carrier and clock, and
        of nothing else. Of a direct and a relayed copy it gives the stronger.
        """
        return Heard(*self._carry(samples, is_raw=True))

    def _carry(self, values: ArrayLike, is_raw: bool) -> tuple[Complex, Real, NDArray[np.bool_]]:
        turn = self._turn()
        try:
            given = stream(values) if is_raw else array(values)
            with turn:
                heard, noise, lost = self._link.carry(flat_complex(given), is_raw)
        except BaseException:
            self.close()
            raise
        return heard.reshape(given.shape), noise.reshape(given.shape), lost.reshape(given.shape)

    @property
    def health(self) -> dict[str, int]:
        """The radios' overflows, underflows and clipped samples, under the keys of `rx --json`."""
        with self._turn():
            counts: dict[str, int] = json.loads(self._link.health())
        return counts

    def close(self) -> None:
        self._closer()

    def __reduce__(self) -> NoReturn:
        raise TypeError("cannot pickle an Air, as it holds open radios; open it in the worker")

    def __enter__(self) -> Air:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
