"""Error rates at the symbol level, with perfect knowledge of the channel, as in `mynah sim`."""

import json
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypedDict

from numpy.typing import ArrayLike

from . import _native
from .arrays import array, count, optional_count
from .codes import CodeLike
from .errors import Error
from .frames import USUAL_OFDM, scheme
from .modems import ModemLike, as_modem

if TYPE_CHECKING:
    from typing_extensions import Unpack


@dataclass(frozen=True)
class Point:
    """The error rates at one SNR, with their 95% confidence intervals."""

    snr_db: float
    ebn0_db: float
    ber: float
    bler: float
    ber_interval: tuple[float, float]
    bler_interval: tuple[float, float]
    blocks: int
    block_errors: int
    bits: int
    bit_errors: int
    seconds: float = field(compare=False)


class Settings(TypedDict, total=False):
    """The keywords of `sim` and `threshold`. Each is the flag of `mynah sim` of that name."""

    modem: ModemLike | None
    code: CodeLike | None
    efficiency: float | None
    frame_version: int | None
    channel: str
    rate: float
    payload: int | None
    demapper: str | None
    iterations: int
    errors: int
    max_blocks: int | None
    seed: int
    threads: int | None


@dataclass
class Experiment:
    """Those settings with their defaults. It is all that a worker needs."""

    modem: ModemLike | None = None
    code: CodeLike | None = None
    efficiency: float | None = None
    channel: str = "awgn"
    rate: float = 20e6
    payload: int | None = None
    demapper: str | None = None
    iterations: int = 40
    errors: int = 100
    max_blocks: int | None = None
    seed: int = 1
    threads: int | None = None
    frame_version: int | None = None

    def __post_init__(self) -> None:
        self.modem = None if self.modem is None else as_modem(self.modem)
        for name in ["iterations", "errors", "seed"]:
            setattr(self, name, count(name, getattr(self, name)))
        for name in ["payload", "max_blocks", "threads"]:
            setattr(self, name, optional_count(name, getattr(self, name)))

    def native(self) -> _native.Simulation:
        chosen = scheme(self.modem, self.code, self.efficiency, USUAL_OFDM, self.frame_version)
        return _native.Simulation(chosen, self)


def _point(experiment: Experiment, snr_db: float) -> Point:
    found = json.loads(experiment.native().point(snr_db))
    found |= {key: tuple(found[key]) for key in ("ber_interval", "bler_interval")}
    return Point(**{key: found[key] for key in Point.__dataclass_fields__})


def sim(
    snr_db: ArrayLike, *, executor: Executor | None = None, **settings: "Unpack[Settings]"
) -> list[Point]:
    """The error rates at each Es/N0 in dB.

    With an `executor`, each SNR is one of its jobs. The result depends only on the seed, and not
    on the executor or on `threads`.
    """
    experiment = Experiment(**settings)
    snrs = [float(snr) for snr in array(snr_db).reshape(-1)]
    if executor is None:
        return [_point(experiment, snr) for snr in snrs]
    jobs = [executor.submit(_point, experiment, snr) for snr in snrs]
    try:
        return [job.result() for job in jobs]
    finally:
        for job in jobs:
            job.cancel()


def threshold(bler: float = 1e-2, **settings: "Unpack[Settings]") -> float:
    """The Es/N0 in dB at which the block error rate is `bler`."""
    found = Experiment(**settings).native().threshold(bler)
    if found is None:
        raise Error("the target was not found; raise max_blocks, or look for an error floor")
    return found
