"""Measures schemes of your own against Mynah's."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from .air import Air
from .arrays import Complex, count, flat_real, refuse_any, within
from .codes import CodeLike
from .errors import UsageError
from .frames import USUAL_OFDM, Channel, scheme, transmit
from .modems import ModemLike
from .receiving import receive
from .stages import Stages

BUILT_IN = "built-in"
PAYLOAD = _native.Counted.PAYLOAD
# The frames at each level of the search for the waterfall, and the most levels in a sweep from it.
SEARCH_FRAMES = 12
MOST_LEVELS = 40
# Frames are sent so many at a time, which bounds the memory.
BATCH = 500

Medium = Callable[[Complex, float], ArrayLike]


@dataclass(frozen=True)
class Scheme:
    """What is sent, by the keywords of `transmit`, and any `stages` that receive it.

    With no modem, code or efficiency, it sends what the built-in scheme does.
    """

    modem: ModemLike | None = None
    code: CodeLike | None = None
    efficiency: float | None = None
    frame_version: int | None = None
    stages: Stages | None = None


class Gain(NamedTuple):
    """In dB: the level at which one frame in a hundred is lost, how far that lies below the
    built-in scheme's, and the 95% interval of that gain."""

    threshold_db: float
    db: float
    interval_db: tuple[float, float]


@dataclass(frozen=True)
class Comparison:
    """The frames that each scheme has `lost` at each of the `levels_db`, out of `frames`.

    `gains` has the schemes whose curves cross 1% cleanly, and `no_gain_because` the others.
    """

    level: str
    levels_db: list[float]
    frames: int
    lost: dict[str, list[int]]
    gains: dict[str, Gain]
    no_gain_because: dict[str, str]

    def __str__(self) -> str:
        lines = [
            f"The {self.level.split(',')[0]} for a frame error rate of 1%, with 95% intervals:"
        ]
        for name, (threshold_db, db, (low, high)) in self.gains.items():
            gain = f", a gain of {db:.2f} dB ({low:.2f} to {high:.2f})" * (name != BUILT_IN)
            lines.append(f"{name} needs {threshold_db:.2f} dB{gain}.")
        lines += [
            f"No gain can be given for {n}: {why}." for n, why in self.no_gain_because.items()
        ]
        return "\n".join(lines)

    def save(self, path: str | os.PathLike[str], title: str = "") -> None:
        """Writes the curves with their intervals, as the .svg or .csv that `path` ends in."""
        target = Path(path)
        if target.suffix.lower() not in (".svg", ".csv"):
            raise UsageError(f"{target}: end the name in .svg or .csv")
        svg, csv = _counted(self.levels_db, self.frames, self.lost).draw(title, self.level)
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".mynah-") as folder:
            draft = Path(folder) / target.name
            draft.write_text(svg if target.suffix.lower() == ".svg" else csv, encoding="utf-8")
            draft.replace(target)


def _counted(levels_db: list[float], frames: int, lost: dict[str, list[int]]) -> _native.Counted:
    points = [(db, frames, [own[i] for own in lost.values()]) for i, db in enumerate(levels_db)]
    return _native.Counted(list(lost), points)


@dataclass
class _Bench:
    schemes: dict[str, Scheme]
    channel: str | Air | Medium
    rate: float | str
    seed: int
    batches: int = 0

    def heard(self, samples: Complex, level_db: float, seed: int) -> ArrayLike:
        if isinstance(self.channel, Air):
            return self.channel.samples(samples * np.float32(10 ** (level_db / 20))).samples
        if callable(self.channel):
            return self.channel(samples, level_db)
        return Channel(self.channel, snr_db=level_db, rate=self.rate, seed=seed)(samples)

    def lost(self, level_db: float, frames: int) -> list[int]:
        lost = [frames] * len(self.schemes)
        for done in range(0, frames, BATCH):
            self.batches += 1
            rng = np.random.default_rng([self.seed, self.batches])
            data, seed = rng.bytes(PAYLOAD * min(BATCH, frames - done)), int(rng.integers(2**63))
            heard: dict[Scheme, ArrayLike] = {}
            for index, own in enumerate(self.schemes.values()):
                sent = replace(own, stages=None)
                if sent not in heard:
                    settings = {key: value for key, value in vars(sent).items() if key != "stages"}
                    samples = transmit(data, payload=PAYLOAD, gap=256, **settings)
                    heard[sent] = self.heard(samples, level_db, seed)
                found = receive(heard[sent], modem=own.modem, code=own.code, stages=own.stages)
                lost[index] -= len(
                    {f.offset for f in found if data.startswith(f.payload, f.offset)}
                )
        return lost

    def sweep(self, frames: int, low: float, top: float) -> dict[float, list[int]]:
        """From where the best scheme loses half of its frames, up to where none loses any."""
        high = top
        while high - low > 0.2:
            middle = (low + high) / 2
            is_below = 2 * min(self.lost(middle, SEARCH_FRAMES)) > SEARCH_FRAMES
            low, high = (middle, high) if is_below else (low, middle)
        points: dict[float, list[int]] = {}
        level, step, clean = round(low - 0.2, 1), 0.1, 0
        while clean < 3 and len(points) < MOST_LEVELS and level <= top:
            lost = points[level] = self.lost(level, frames)
            clean = 0 if any(lost) else clean + 1
            # A fading channel's waterfall is many dB wide, and so is the way to a weak scheme's.
            step *= 1.2 if len(points) > 12 else 1
            level = round(level + step, 2)
        return points


def compare(
    schemes: Mapping[str, Stages | Scheme],
    *,
    modem: ModemLike | None = None,
    code: CodeLike | None = None,
    efficiency: float | None = None,
    frame_version: int | None = None,
    channel: str | Air | Medium = "awgn",
    levels_db: ArrayLike | None = None,
    frames: int = 300,
    standard: bool = True,
    rate: float | str = 20e6,
    seed: int = 1,
) -> Comparison:
    """Measures your `schemes` against the built-in one, which the keywords of `transmit` name.

    `Stages` get the very samples that the built-in receiver gets. A `Scheme` of other frames
    meets the same simulated channel. With `standard`, so does the best QAM with the 5G NR code.

    `channel` is a simulated one's name or file, and the levels are then Es/N0. For an `Air` they
    are transmit powers from 0 down. A function gets the samples and the level, and returns what is
    heard, on one antenna or two. Without `levels_db` it finds the sweep. Each of the `frames` has
    1,430 bytes, and one that is missed counts as lost.
    """
    frames = count("frames", int(within("frames", frames, 1, 10**7)))
    if isinstance(channel, Channel):
        raise UsageError("channel: a Channel has one SNR; give its name or file, as in 'walking'")
    built_in = Scheme(modem, code, efficiency, frame_version)
    chosen = scheme(modem, code, efficiency, USUAL_OFDM, frame_version)
    entries = {BUILT_IN: built_in}
    for name, own in schemes.items():
        if name == BUILT_IN or not isinstance(own, Stages | Scheme):
            raise UsageError(f"{name} = {own!r}: give Stages or a Scheme, under a name of your own")
        own = Scheme(stages=own) if isinstance(own, Stages) else own
        names_none = replace(own, stages=None, frame_version=None) == Scheme()
        version = own.frame_version or frame_version
        entries[name] = (
            replace(built_in, stages=own.stages, frame_version=version) if names_none else own
        )
    best = chosen.standard() if standard else None
    if best is not None:
        entries.setdefault(f"{best[0]} with {best[1]}", Scheme(*best))

    bench, is_air = _Bench(entries, channel, rate, count("seed", seed)), isinstance(channel, Air)
    if levels_db is None:
        points = bench.sweep(frames, *((-60.0, 0.0) if is_air else (-12.0, 48.0)))
    else:
        given = flat_real(levels_db)
        refuse_any(~(abs(given) <= 100), given, "level", "give -100 to 100 dB")
        levels = sorted({round(float(db), 4) for db in given})
        points = {db: bench.lost(db, frames) for db in levels}
    lost = {name: [own[i] for own in points.values()] for i, name in enumerate(entries)}
    counted = _counted(list(points), frames, lost)
    verdicts = {name: counted.judge(index) for index, name in enumerate(entries)}
    return Comparison(
        "transmit power, dB" if is_air else "level, dB" if callable(channel) else "Es/N0, dB",
        list(points),
        frames,
        lost,
        {name: Gain(v[0], v[1], (v[2], v[3])) for name, (v, _) in verdicts.items() if v},
        {name: why for name, (_, why) in verdicts.items() if why},
    )
