"""A frame's resource grid."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from .arrays import Bits, Complex, Real, array, flat_complex, flat_real, spread
from .errors import Error, UsageError
from .modems import Modem


class Cells:
    """A frame's cells as they were heard. Subcarriers rise from the lowest in use."""

    _ARRAYS: tuple[str, ...] = ("cells", "known", "is_data", "times")

    def __init__(self, native: _native.Cells) -> None:
        self._cells = native
        antennas, symbols, subcarriers, self.fft = native.sizes()
        self.shape = (antennas, symbols, subcarriers)

    @cached_property
    def cells(self) -> Complex:
        """Antenna × symbol × subcarrier, training symbols first, with the channel still in them."""
        return self._cells.cells().reshape(self.shape)

    @cached_property
    def known(self) -> Complex:
        """Symbol × subcarrier: what was sent in the training and pilot cells, and else 0."""
        return self._cells.known().reshape(self.shape[1:])

    @cached_property
    def is_data(self) -> NDArray[np.bool_]:
        """Symbol × subcarrier: the payload's cells. Row after row is the order of sending."""
        return self._cells.is_data().reshape(self.shape[1:])

    @cached_property
    def times(self) -> NDArray[np.int64]:
        """The samples from the first symbol to each. In version 3 they may leap after the first."""
        return np.array(self._cells.times(), np.int64)

    @property
    def subcarriers(self) -> NDArray[np.int64]:
        """Each one's distance from the centre, in units of the sample rate over `fft`."""
        half = self.shape[2] // 2
        return np.delete(np.arange(-half, half + 1, dtype=np.int64), half)

    def __getstate__(self) -> dict[str, Any]:
        # A copy has no native part, so it gets now the arrays that would come from that.
        state = {name: getattr(self, name) for name in self._ARRAYS} | vars(self)
        return {name: value for name, value in state.items() if name not in ("_cells", "_frame")}


class Grid(Cells):
    """A frame that has a header, whether it passed or not.

    `payload` is its bytes and `offset` their place in the sender's file; both are None if it
    failed. `start`, `sender`, `sequence` and what was measured are as in a `Frame`. It is in
    `stream` 0 or 1 of so many `streams`.
    """

    _ARRAYS = (*Cells._ARRAYS, "symbols", "noise", "modem", "_labels")

    def __init__(self, native: _native.Grid, rate: float) -> None:
        super().__init__(native.cells())
        self._frame, self._rate = native, rate
        contents = native.contents()
        self.offset: int | None = contents[0] if contents else None
        self.payload: bytes | None = contents[1] if contents else None
        self.start, self.sender, self.sequence, self.is_relayed = native.place()
        self.stream, self.streams = native.stream()
        self.snr_db, self.level_dbfs, cycles, self.clock_ppm = native.quality()
        self.cfo_hz = cycles * rate

    @property
    def frequencies_hz(self) -> NDArray[np.float64]:
        """Each subcarrier's distance from the centre."""
        return np.asarray(self.subcarriers * (self._rate / self.fft), np.float64)

    @property
    def pilots(self) -> Complex:
        """Sending antenna × symbol × subcarrier: `known`, as each antenna sent it."""
        delays = np.arange(self.streams)[:, None, None] * 3 / 8
        return (self.known * np.exp(-2j * np.pi * delays * self.subcarriers)).astype(np.complex64)

    @cached_property
    def modem(self) -> Modem | None:
        """The one that the header names, if the receiver has it."""
        native = self._frame.modem()
        return None if native is None else Modem(native)

    @cached_property
    def symbols(self) -> Complex:
        """What Mynah's own estimator and detector first made of the data cells."""
        return self._frame.symbols()

    @cached_property
    def noise(self) -> Real:
        """The noise variance of each of those."""
        return self._frame.noise()

    @cached_property
    def _labels(self) -> tuple[Bits, Complex] | None:
        return self._frame.labels()

    @property
    def bits(self) -> Bits | None:
        """A row of bits for each label. None if it failed and `grids` was given no `data`."""
        if self._labels is None or self.modem is None:
            return None
        return self._labels[0].reshape(-1, self.modem.bits)

    @property
    def sent(self) -> Complex | None:
        """The symbol that was sent in each data cell, if `bits` are known."""
        return None if self._labels is None else self._labels[1]

    def decode(
        self,
        *,
        symbols: ArrayLike | None = None,
        noise: ArrayLike | None = None,
        llrs: ArrayLike | None = None,
    ) -> bytes | None:
        """The file's bytes in this frame, or None if they fail their CRC.

        Give unbiased `symbols` for `cells[0][is_data]` with their `noise` variances, or the `llrs`
        of their bits. A shaped modem's LLRs must include its priors.
        """
        if not hasattr(self, "_frame"):
            raise Error("a copy of a Grid has no decoder; decode the one that `grids` gave")
        if llrs is not None and symbols is None and noise is None:
            return self._frame.decode_llrs(flat_real(llrs))
        if llrs is not None or symbols is None or noise is None:
            raise UsageError("give symbols= and noise=, or llrs= alone")
        given = flat_complex(symbols)
        variances = flat_real(spread(array(noise).reshape(-1), given.shape, "noise"))
        if (variances < 0).any():
            raise UsageError("noise: a variance is below 0; give 0 or more")
        return self._frame.decode_symbols(given, variances)

    def __repr__(self) -> str:
        fate = "failed" if self.payload is None else f"{len(self.payload)} bytes"
        return f"<Grid {self.sequence}: {self.shape}, {fate}, at {self.snr_db:.1f} dB>"
