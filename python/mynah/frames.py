"""Bytes to samples, through a simulated channel, and back."""

from __future__ import annotations

import importlib
import os
import threading
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from .arrays import (
    Bits,
    Complex,
    Real,
    content,
    count,
    optional_count,
    refuse_any,
    sample_rate,
    stream,
    within,
)
from .codes import CodeLike, code_name
from .errors import Error, UsageError
from .modems import ModemLike, as_modem

BACK_OFF_DB = 12.0


@dataclass(frozen=True)
class Ofdm:
    """The sizes of an OFDM symbol, as the flags of the same names. Both ends need the same."""

    subcarriers: int = 64
    cyclic_prefix: int | None = None
    data_subcarriers: int | None = None

    def native(self) -> _native.Numerology:
        return _native.Numerology(
            count("subcarriers", self.subcarriers),
            optional_count("cyclic_prefix", self.cyclic_prefix),
            optional_count("data_subcarriers", self.data_subcarriers),
        )


USUAL_OFDM = Ofdm()


@dataclass(frozen=True)
class LeanOfdm:
    """The same for the payload of a version 3 frame. Only the sender needs them."""

    subcarriers: int = 512
    cyclic_prefix: int | None = None
    pilots: int | None = None

    def native(self) -> _native.LeanNumerology:
        return _native.LeanNumerology(
            count("subcarriers", self.subcarriers),
            optional_count("cyclic_prefix", self.cyclic_prefix),
            optional_count("pilots", self.pilots),
        )


def scheme(
    modem: ModemLike | None,
    code: CodeLike | None,
    efficiency: float | None,
    ofdm: Ofdm | LeanOfdm,
    frame_version: int | None = None,
) -> _native.Scheme:
    version = optional_count("frame_version", frame_version)
    if version == 3 and ofdm == USUAL_OFDM:
        ofdm = LeanOfdm()
    if version == 3 and isinstance(ofdm, Ofdm):
        raise UsageError(f"ofdm = {ofdm}: version 3 frames take a LeanOfdm")
    chosen = _native.Scheme(
        efficiency,
        None if modem is None else as_modem(modem).native,
        None if code is None else code_name(code),
        (ofdm if isinstance(ofdm, Ofdm) else USUAL_OFDM).native(),
        ofdm.native() if isinstance(ofdm, LeanOfdm) else None,
    )
    if version not in (None, chosen.version()):
        raise UsageError(
            f"frame_version = {version}: these settings give version {chosen.version()}; "
            "version 1 takes a modem and a code, and versions 2 and 3 an efficiency"
        )
    return chosen


def transmit(
    data: bytes | bytearray | memoryview,
    *,
    modem: ModemLike | None = None,
    code: CodeLike | None = None,
    efficiency: float | None = None,
    frame_version: int | None = None,
    payload: int | None = None,
    back_off_db: float = BACK_OFF_DB,
    gap: int = 0,
    ofdm: Ofdm | LeanOfdm = USUAL_OFDM,
) -> Complex:
    """The samples that `mynah tx` would send for a file that holds `data`.

    Give an `efficiency` in bits a symbol, or a `modem` and a `code`. `frame_version=3` gives the
    lean frame. Each frame carries `payload` bytes, by default as many as `tx` puts in one, and
    `gap` samples of silence follow each burst. Full scale is magnitude 1.
    """
    given = content(data)
    chosen = scheme(modem, code, efficiency, ofdm, frame_version)
    size = optional_count("payload", payload)
    return chosen.transmit(given, size, back_off_db, count("gap", gap))


class Frame:
    """A frame that passed its CRC.

    `payload` is its bytes, and `offset` their place in the sender's file. `start` is the index of
    its first sample. `snr_db`, `level_dbfs`, `cfo_hz` and `clock_ppm` are as measured on it.
    """

    def __init__(self, native: _native.Frame, rate: float, ofdm: Ofdm) -> None:
        self._native, self._rate, self._ofdm = native, rate, ofdm
        self.payload = native.payload()
        self.start, self.sender, self.sequence, self.offset = native.place()
        self.snr_db, self.level_dbfs, cycles, self.clock_ppm = native.quality()
        self.cfo_hz = cycles * rate

    @cached_property
    def symbols(self) -> Complex:
        """The payload's equalised symbols."""
        return self._native.symbols()

    @cached_property
    def sent(self) -> Complex:
        """The symbols that were sent."""
        return self._native.sent()

    @cached_property
    def bits(self) -> Bits:
        """The bits of their labels, one after another."""
        return self._native.bits()

    @cached_property
    def noise(self) -> Real:
        """The noise variance of each symbol."""
        return self._native.noise()

    @cached_property
    def channel(self) -> Complex:
        """The channel on each active subcarrier. Its mean power is the frame's level."""
        return self._native.channel()

    @cached_property
    def frequencies_hz(self) -> NDArray[np.float64]:
        """Each of those subcarriers' distance from the centre."""
        spacing = self._rate / self._ofdm.subcarriers
        return np.array(self._ofdm.native().subcarriers(), np.float64) * spacing

    def __repr__(self) -> str:
        return f"<Frame {self.sequence}: {len(self.payload)} bytes at {self.snr_db:.1f} dB>"

    def __getstate__(self) -> dict[str, Any]:
        # A copy has no native part, so it gets now the arrays that would come from that.
        arrays = ["symbols", "sent", "bits", "noise", "channel"]
        state = {name: getattr(self, name) for name in arrays} | vars(self)
        state.pop("_native", None)
        return state


class Transmitter:
    """Bytes in and samples out, piece by piece, as `mynah tx` makes them of a pipe.

    It takes the keywords of `transmit`. Calls from several threads take turns.
    """

    def __init__(
        self,
        *,
        modem: ModemLike | None = None,
        code: CodeLike | None = None,
        efficiency: float | None = None,
        frame_version: int | None = None,
        payload: int | None = None,
        back_off_db: float = BACK_OFF_DB,
        gap: int = 0,
        ofdm: Ofdm | LeanOfdm = USUAL_OFDM,
    ) -> None:
        chosen = scheme(modem, code, efficiency, ofdm, frame_version)
        size = optional_count("payload", payload)
        self._native = _native.Transmitter(chosen, size, back_off_db, count("gap", gap))
        self._lock = threading.Lock()

    def __call__(self, data: bytes | bytearray | memoryview) -> Complex:
        """The samples of the bursts that `data` completes. The rest waits for more."""
        with self._lock:
            return self._native.push(content(data))

    def flush(self) -> Complex:
        """The samples of all that waits. The stream goes on."""
        with self._lock:
            return self._native.flush(False)

    def finish(self) -> Complex:
        """Like `flush`, and ends the stream, so that `mynah rx` has a complete file."""
        with self._lock:
            return self._native.flush(True)


# A name, a sample rate, a noise power and a seed.
_ChannelSettings = tuple[str, float, float, int]


class Channel:
    """A simulated channel for samples, by the name or file that `loopback --channel` takes.

    It adds the noise that gives frames of that `back_off_db` the Es/N0 `snr_db`, or none without
    one. Each call goes on where the last one ended, and calls from several threads take turns.
    It can be copied at any time, and pickled until its first call.
    """

    _settings: _ChannelSettings | None
    _process: int

    def __init__(
        self,
        name: str = "awgn",
        *,
        snr_db: float | None = None,
        rate: float | str = 20e6,
        seed: int = 1,
        back_off_db: float = BACK_OFF_DB,
        ofdm: Ofdm = USUAL_OFDM,
    ) -> None:
        noise = 0.0
        if snr_db is not None:
            noise = scheme("qpsk", "none", None, ofdm).noise_power(
                within("back-off", back_off_db, -100, 200), within("snr", snr_db, -100, 100)
            )
        self.__setstate__((str(name), sample_rate(rate), noise, count("seed", seed)))

    def __call__(self, samples: ArrayLike) -> Complex:
        given = stream(samples)
        refuse_any(~np.isfinite(given), given, "sample", "give finite numbers")
        with self._turn():
            self._settings = None
            return self._native.process(given)

    def _turn(self) -> threading.Lock:
        if self._lock.locked() and self._process != os.getpid():
            raise Error("another thread was using this Channel at the fork; make a new one here")
        self._process = os.getpid()
        return self._lock

    def _start(self, native: _native.Channel, settings: _ChannelSettings | None) -> None:
        """`settings` are what makes the same channel again, which none do once it has been used."""
        self._native, self._settings = native, settings
        self._lock, self._process = threading.Lock(), os.getpid()

    def __getstate__(self) -> _ChannelSettings:
        if self._settings is None:
            raise TypeError(
                "cannot pickle a Channel that has passed samples, as its state would be lost; "
                "pickle a new one, with a seed of its own"
            )
        return self._settings

    def __setstate__(self, settings: _ChannelSettings) -> None:
        self._start(_native.Channel(*settings), settings)

    def __copy__(self) -> Channel:
        twin = object.__new__(type(self))
        with self._turn():
            twin._start(self._native.copy(), self._settings)
        return twin

    def __deepcopy__(self, _: object) -> Channel:
        return self.__copy__()


def __getattr__(name: str) -> Any:
    # Release 0.2 had `receive` in this module.
    if name == "receive":
        return importlib.import_module(".receiving", __package__).receive
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
