"""Functions of your own as stages of Mynah's receiver."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from .arrays import Bits, Complex, Real, flat_bits, flat_complex, flat_real, spread
from .cells import Cells
from .codes import CERTAIN, Code
from .errors import UsageError
from .modems import Modem


class Believed(Cells):
    """What an estimator gets. Its `known` has the header too, and in a retry the decoder's belief
    of each data cell. `doubt` is the variance about `known`: 0 if sure, and 1 if nothing is known.
    """

    def __init__(self, native: _native.Cells, known: Complex, doubt: Real) -> None:
        super().__init__(native)
        self.known, self.doubt = known.reshape(self.shape[1:]), doubt.reshape(self.shape[1:])


@dataclass(frozen=True)
class Symbols:
    """What a demapper gets. `grid` is None for the sum of several copies of a frame."""

    symbols: Complex
    noise: Real
    modem: Modem
    grid: Cells | None


class Soft:
    """What a decoder gets: a row of `llrs` for each label, and their `symbols` and `noise`."""

    def __init__(self, native: _native.Soft) -> None:
        self._native = native
        self.symbols, self.noise, modem, llrs = native.parts()
        self.modem = Modem(modem)
        self.llrs = llrs.reshape(-1, self.modem.bits)

    def codewords(self, code: Code) -> Real | None:
        """A row of LLRs for each codeword, if this is a version 1 frame in that `code`."""
        number = self._native.codewords(code.native)
        if number is None:
            return None
        return self.llrs.reshape(-1)[: number * code.n].reshape(number, code.n)

    def decide(self, llrs: ArrayLike | None = None) -> Bits | None:
        """The information bits that Mynah's decoder makes of these `llrs`, or of the frame's."""
        given = flat_real(self.llrs if llrs is None else llrs)
        return self._native.decide(np.nan_to_num(given).clip(-CERTAIN, CERTAIN))


def _pair(returned: object, shape: tuple[int, ...], what: str) -> tuple[Complex, Real]:
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        raise UsageError(f"{what} and their noise variances must be returned, as a pair")
    values, noise = returned
    return flat_complex(spread(values, shape, what)), flat_real(spread(noise, shape, "the noise"))


@dataclass(frozen=True)
class Stages:
    """Any of these takes the place of Mynah's own, which keeps its retries, copies and threads.

    They may be called from several threads, and more than once for a frame that fails. They may
    return PyTorch tensors. An exception in one ends the reception, and is raised by it.

    - `estimator(grid)` returns the channel and the noise variance, each in the shape of
      `grid.cells` or one that broadcasts to it.
    - `detector(grid, channel, noise)` returns an unbiased symbol and its noise variance for each
      of `grid.cells[0][grid.is_data]`.
    - `demapper(frame)` returns the LLRs, or None to leave that frame to Mynah's. A neural receiver
      goes here, and works on `frame.grid`.
    - `decoder(frame)` returns the information bits, or None. Mynah checks their CRC.
    """

    estimator: Callable[[Believed], tuple[ArrayLike, ArrayLike]] | None = None
    detector: Callable[[Cells, Complex, Real], tuple[ArrayLike, ArrayLike]] | None = None
    demapper: Callable[[Symbols], ArrayLike | None] | None = None
    decoder: Callable[[Soft], ArrayLike | None] | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            stage = getattr(self, field.name)
            if stage is not None and not callable(stage):
                raise UsageError(f"{field.name} = {stage!r}: give a function")

    def native(self) -> list[Callable[..., Any] | None]:
        adapters: list[Callable[..., Any]]
        adapters = [self._estimate, self._detect, self._demap, self._decode]
        given = [getattr(self, field.name) is not None for field in fields(self)]
        return [own if is_given else None for own, is_given in zip(adapters, given, strict=True)]

    def _estimate(self, cells: _native.Cells, known: Complex, doubt: Real) -> tuple[Complex, Real]:
        assert self.estimator is not None
        grid = Believed(cells, known, doubt)
        return _pair(self.estimator(grid), grid.shape, "the estimator's channel")

    def _detect(self, cells: _native.Cells, channel: Complex, noise: Real) -> tuple[Complex, Real]:
        assert self.detector is not None
        grid = Cells(cells)
        returned = self.detector(grid, channel.reshape(grid.shape), noise.reshape(grid.shape))
        return _pair(returned, (int(grid.is_data.sum()),), "the detector's symbols")

    def _demap(
        self, symbols: Complex, noise: Real, modem: _native.Modem, cells: _native.Cells | None
    ) -> Real | None:
        assert self.demapper is not None
        frame = Symbols(symbols, noise, Modem(modem), None if cells is None else Cells(cells))
        returned = self.demapper(frame)
        if returned is None:
            return None
        llrs, labels, bits = (
            flat_real(returned),
            len(symbols) // frame.modem.length,
            frame.modem.bits,
        )
        if llrs.size != labels * bits:
            raise UsageError(f"the demapper gave {llrs.size} LLRs; give {labels} × {bits}")
        return llrs

    def _decode(self, frame: _native.Soft) -> NDArray[np.uint8] | None:
        assert self.decoder is not None
        bits = self.decoder(Soft(frame))
        return None if bits is None else flat_bits(bits, 1)
