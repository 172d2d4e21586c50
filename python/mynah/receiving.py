"""The receiver: on an array, on one array after another, and on a radio or a recording."""

from __future__ import annotations

import json
import os
import threading
import weakref
from typing import Any, NoReturn

from numpy.typing import ArrayLike

from . import _native
from .arrays import antennas as each_antenna
from .arrays import content, hertz, optional_count, sample_rate, within
from .cells import Grid
from .codes import CodeLike, code_name
from .errors import Error, UsageError
from .frames import USUAL_OFDM, Frame, Ofdm
from .modems import ModemLike, as_modem
from .stages import Stages


def _reception(
    modem: ModemLike | None, code: CodeLike | None, ofdm: Ofdm, stages: Stages | None
) -> _native.Reception:
    if not isinstance(stages, Stages | None):
        raise UsageError(f"stages = {stages!r}: give mynah.Stages(detector=…), or the like")
    modems = [] if modem is None else [as_modem(modem).native]
    codes = [] if code is None else [code_name(code)]
    return _native.Reception(modems, codes, ofdm.native(), (stages or Stages()).native())


def receive(
    samples: ArrayLike,
    *,
    rate: float | str = 20e6,
    modem: ModemLike | None = None,
    code: CodeLike | None = None,
    ofdm: Ofdm = USUAL_OFDM,
    stages: Stages | None = None,
) -> list[Frame]:
    """The frames in complex `samples` that pass their CRC, in their order, as `mynah rx` gets them.

    Two rows of samples are two antennas. Each header names its modem and code, so give `modem` or
    `code` only if it is not built in. `rate`, in samples a second, gives frequencies in Hz.
    """
    hz, given = sample_rate(rate), each_antenna(samples)
    return [Frame(own, hz, ofdm) for own in _reception(modem, code, ofdm, stages).frames(given)]


def grids(
    samples: ArrayLike,
    *,
    rate: float | str = 20e6,
    data: bytes | bytearray | memoryview | None = None,
    modem: ModemLike | None = None,
    code: CodeLike | None = None,
    ofdm: Ofdm = USUAL_OFDM,
) -> list[Grid]:
    """A `Grid` for each frame in `samples` that has a header, whether it passes or not.

    With the `data` that was sent, those that fail have their labels too. The other arguments are
    those of `receive`.
    """
    hz, given = sample_rate(rate), each_antenna(samples)
    sent = None if data is None else content(data)
    return [Grid(own, hz) for own in _reception(modem, code, ofdm, None).grids(given, sent)]


class Receiver:
    """Samples in and frames out, piece by piece, on the caller's thread.

    It takes the keywords of `receive`. The frames do not depend on where the pieces are cut. Calls
    from several threads take turns.
    """

    def __init__(
        self,
        *,
        rate: float | str = 20e6,
        modem: ModemLike | None = None,
        code: CodeLike | None = None,
        ofdm: Ofdm = USUAL_OFDM,
        stages: Stages | None = None,
    ) -> None:
        self._rate, self._ofdm, self._lock = sample_rate(rate), ofdm, threading.Lock()
        self._native = _native.Receiver(_reception(modem, code, ofdm, stages))
        self._is_paired: bool | None = None

    def __call__(self, samples: ArrayLike) -> list[Frame]:
        """The frames that these `samples` complete."""
        given = each_antenna(samples)
        with self._lock:
            if given[0].size:
                is_paired = bool(given[1].size)
                if self._is_paired not in (None, is_paired):
                    raise UsageError("give as many antennas as in the first call")
                self._is_paired = is_paired
            return self._wrapped(self._checked().push(given))

    def finish(self) -> list[Frame]:
        """The frames that are still held, at the end of the samples or before a gap in them."""
        with self._lock:
            return self._wrapped(self._checked().finish())

    def _checked(self) -> _native.Receiver:
        if self._native.has_failed():
            raise Error("a stage of this Receiver has failed; make a new one")
        return self._native

    def _wrapped(self, frames: list[_native.Frame]) -> list[Frame]:
        return [Frame(frame, self._rate, self._ofdm) for frame in frames]


class Listener:
    """The frames of a `radio` as they come, or of a recording. It never transmits.

    `radio` is a device string as `--radio` takes it, or a recording as a `pathlib.Path` or as
    `file:NAME`. Iterating gives each `Frame` that passes, or with `grids=True` each `Grid`. That
    ends with the recording, after `duration` seconds of samples, or on `close`. A real radio
    overflows if the frames are taken too slowly, which `health` counts.
    """

    def __init__(
        self,
        radio: str | os.PathLike[str],
        *,
        freq: float | str | None = None,
        rate: float | str | None = None,
        gain: float | str | None = None,
        antennas: int | None = None,
        duration: float | None = None,
        grids: bool = False,
        modem: ModemLike | None = None,
        code: CodeLike | None = None,
        ofdm: Ofdm = USUAL_OFDM,
        stages: Stages | None = None,
    ) -> None:
        tuning = (
            None if freq is None else hertz(freq),
            None if rate is None else sample_rate(rate),
            None if gain is None else str(gain),
            optional_count("antennas", antennas),
        )
        self._native = _native.Listener(
            radio if isinstance(radio, str) else f"file:{os.fspath(radio)}",
            tuning,
            None if duration is None else within("duration", duration, 0, 10**8),
            _reception(modem, code, ofdm, stages),
            grids,
        )
        self._closer = weakref.finalize(self, self._native.close)
        self.rate, self._ofdm = self._native.rate(), ofdm

    def __iter__(self) -> Listener:
        return self

    def __next__(self) -> Any:
        try:
            caught = self._native.next()
            if caught is None:
                raise StopIteration
        except BaseException:
            self.close()
            raise
        if isinstance(caught, _native.Grid):
            return Grid(caught, self.rate)
        return Frame(caught, self.rate, self._ofdm)

    @property
    def health(self) -> dict[str, int]:
        """The radio's overflows and clipped samples, under the keys of `rx --json`."""
        counts: dict[str, int] = json.loads(self._native.health())
        return counts

    def close(self) -> None:
        self._closer()

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "cannot pickle a Listener, as it holds an open radio; open it in the worker"
        )

    def __enter__(self) -> Listener:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
