"""Constellations with their demappers."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from .arrays import Complex, Real, array, flat_bits, flat_complex, flat_real
from .errors import UsageError

# Any less would be 0 in 32 bits, or make the LLRs overflow.
LEAST_NOISE = 1e-30


class Modem:
    """A modem by the name or file that `--modem` takes, such as `qam64` or `learned8`.

    A label has `bits` bits and is sent as `length` symbols, which is 1 except in a block modem.
    `efficiency` is what a probabilistically shaped modem is for, and otherwise None.
    """

    def __init__(self, name: str | os.PathLike[str] | _native.Modem) -> None:
        self.native = (
            name if isinstance(name, _native.Modem) else _native.Modem.open(os.fspath(name))
        )
        self.name, self.bits, self.length, self.efficiency = self.native.facts()
        self._demappers = {"compiled": self.native}
        self._has_own_points = self.name == "points" or os.path.exists(self.name)

    @classmethod
    def from_points(cls, points: ArrayLike) -> Modem:
        """Your own complex points, in the order of their labels, with the exact demapper."""
        return cls(_native.Modem.from_points(_points(points)))

    @classmethod
    def from_network(
        cls,
        points: ArrayLike,
        layers: Sequence[tuple[ArrayLike, ArrayLike]],
        *,
        snr_db: float,
        code_rate: float = 0.5,
    ) -> Modem:
        """Your own points of unit mean energy, and the ReLU network that demaps them.

        Each layer is a weight of shape (outputs, inputs) and a bias. The network takes the three
        features of `mynah.pytorch.Demapper`. `snr_db` and `code_rate` say what it was trained for.
        """
        for index, (weight, bias) in enumerate(layers):
            if array(weight).shape[:1] != array(bias).shape:
                shapes = (
                    f"a weight of shape {array(weight).shape} and a bias of {array(bias).shape}"
                )
                raise UsageError(
                    f"layer {index} has {shapes}; give (outputs, inputs) and (outputs,)"
                )
        flat = [(flat_real(weight), flat_real(bias)) for weight, bias in layers]
        return cls(_native.Modem.from_network(_points(points), flat, snr_db, code_rate))

    @classmethod
    def from_shaping(
        cls,
        amplitudes: ArrayLike,
        probabilities: ArrayLike,
        *,
        efficiency: float,
        frame_version: int | None = None,
    ) -> Modem:
        """A shaped modem from the rising `amplitudes` of I or Q, and how often each is sent.

        The frame's code fixes their entropy at each `efficiency`. So every probability is raised to
        the one power that gives that entropy; `shaping` shows the result. Training its demapper
        takes a few seconds. Above 6 bits, version 3 frames have more amplitudes than version 2.
        """
        only_in_3 = efficiency > 7 or efficiency * 4 % 1 != 0
        is_lean = only_in_3 if frame_version is None else frame_version == 3
        places, shares = (flat_real(own).tolist() for own in (amplitudes, probabilities))
        return cls(_native.Modem.from_shaping(places, shares, efficiency, is_lean))

    @property
    def shaping(self) -> tuple[Real, Real]:
        """A shaped modem's amplitudes of I or Q, and their probabilities."""
        if self.efficiency is None:
            raise UsageError(f"{self.name} is not probabilistically shaped; try shaped4")
        amplitudes, index = np.unique(abs(self.points.real), return_inverse=True)
        return amplitudes, flat_real(np.bincount(index, self.probabilities))

    @property
    def points(self) -> Complex:
        """The point of each label, or for a block modem a row of `length` symbols."""
        points = self.native.points()
        return points if self.length == 1 else points.reshape(-1, self.length)

    @property
    def probabilities(self) -> Real:
        """How often each label is sent."""
        return self.native.probabilities()

    @property
    def layers(self) -> list[tuple[Real, Real]]:
        """The weights and biases of a learned modem's demapper, as `from_network` takes them."""
        layers = self.native.layers()
        if layers is None:
            raise UsageError(f"{self.name} has no network for single symbols; try learned6")
        return [
            (flat_real(weight).reshape(len(bias), -1), flat_real(bias)) for weight, bias in layers
        ]

    def map(self, bits: ArrayLike) -> Complex:
        """The symbols for a row of 0s and 1s."""
        return self.native.map(flat_bits(bits, self.bits))

    def demap(self, symbols: ArrayLike, noise: ArrayLike, demapper: str = "compiled") -> Real:
        """A row of LLRs for each label. `noise` is one variance for all symbols, or one for each.

        The radio runs the `compiled` demapper. The others are `network`, `exact` and `max-log`.
        A symbol that is NaN or infinite, or has infinite noise, counts as lost: its LLRs are 0.
        """
        given = array(symbols)
        variances = array(noise)
        if variances.size not in (1, given.size) or not (variances > 0).all():
            raise UsageError("noise: give one variance above 0, or one for each symbol")
        if demapper not in self._demappers:
            self._demappers[demapper] = self.native.with_demapper(demapper)
        each = np.broadcast_to(np.maximum(flat_real(variances), LEAST_NOISE), given.size)
        llrs = self._demappers[demapper].demap(flat_complex(given), flat_real(each))
        return llrs.reshape(-1, self.bits)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a learned modem's model file, for `--modem`. Bare points go by `numpy.save`."""
        self.native.save(path)

    def __repr__(self) -> str:
        return f"<Modem {self.name}: {self.bits} bits on {self.length} symbol(s)>"

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker on another machine lacks the file, so its content travels.
        model = self.native.to_bytes()
        if model is not None:
            return _unpickled, (self.name, model, self.length)
        if self._has_own_points:
            return Modem.from_points, (self.points,)
        return Modem, (self.name,)


ModemLike = Modem | str | os.PathLike[str]


def as_modem(modem: ModemLike) -> Modem:
    return modem if isinstance(modem, Modem) else Modem(modem)


def _unpickled(name: str, model: bytes, length: int) -> Modem:
    return Modem(_native.Modem.from_bytes(name, model, length))


def _points(points: ArrayLike) -> Complex:
    given = array(points)
    if given.ndim == 2 and given.shape[1] == 2 and given.dtype.kind != "c":
        given = given[:, 0] + 1j * given[:, 1]
    if given.ndim != 1:
        raise UsageError(
            f"the points have the shape {given.shape}; give N complex numbers, or N × 2"
        )
    return flat_complex(given)
