"""Error-correcting codes."""

import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from .arrays import Bits, count, flat_bits, flat_real, refuse_any, within
from .errors import UsageError

# An LLR that leaves no doubt, and whose sums do not overflow.
CERTAIN = 1e6


class Code:
    """A code with its interleaver, by the name or file that `--code` takes.

    It turns `k` bits into `n`. A 5G NR code interleaves for the modem's `label_bits`.
    """

    def __init__(self, name: str | os.PathLike[str], label_bits: int = 1) -> None:
        self.name = os.fspath(name)
        self._label_bits = count("label_bits", label_bits)
        self.native = _native.Code(self.name, self._label_bits)
        self.n, self.k = self.native.size()
        self.rate = self.k / self.n

    def encode(self, bits: ArrayLike) -> Bits:
        """A row of n bits for each k."""
        return self.native.encode(flat_bits(bits, self.k)).reshape(-1, self.n)

    def decode(self, llrs: ArrayLike, iterations: int = 40) -> Bits:
        """A row of k bits for each n LLRs, from the decoder that the radio runs.

        An infinite LLR is a known bit, and 0 an unknown one. NaN is refused.
        """
        values = flat_real(llrs)
        if values.size % self.n:
            raise UsageError(f"there are {values.size} LLRs; give a multiple of {self.n}")
        within("iterations", iterations, 1, 1000)
        refuse_any(np.isnan(values), values, "LLR", "give 0 for a bit of which nothing is known")
        if values.size and max(values.max(), -values.min()) > CERTAIN:
            values = values.clip(-CERTAIN, CERTAIN)
        return self.native.decode(values, count("iterations", iterations)).reshape(-1, self.k)

    def __repr__(self) -> str:
        return f"<Code {self.name}: n = {self.n}, k = {self.k}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Code, (self.name, self._label_bits)


CodeLike = Code | str | os.PathLike[str]


def code_name(code: CodeLike) -> str:
    return code.name if isinstance(code, Code) else os.fspath(code)
