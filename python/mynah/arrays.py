"""Checks what users pass, and gives it the form that the native part takes."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from .errors import UsageError

Complex = NDArray[np.complex64]
Real = NDArray[np.float32]
Bits = NDArray[np.uint8]


def array(values: Any) -> NDArray[Any]:
    """A NumPy array of anything like one, even a PyTorch tensor that has a gradient."""
    if hasattr(values, "detach"):
        values = values.detach().cpu().resolve_conj()
    return np.asarray(values)


def flat_complex(values: ArrayLike) -> Complex:
    return np.ascontiguousarray(array(values), np.complex64).reshape(-1)


def flat_real(values: ArrayLike) -> Real:
    return np.ascontiguousarray(array(values), np.float32).reshape(-1)


def flat_bits(values: ArrayLike, multiple: int) -> Bits:
    bits = array(values).reshape(-1)
    if not ((bits == 0) | (bits == 1)).all():
        raise UsageError("bits must be 0 or 1; numpy.unpackbits makes them from bytes")
    if bits.size % multiple:
        raise UsageError(f"there are {bits.size} bits; give a multiple of {multiple}")
    return np.ascontiguousarray(bits, np.uint8)


def stream(samples: ArrayLike) -> Complex:
    """Samples of one antenna. Real numbers would be taken for I alone, so they are refused."""
    given = array(samples)
    if given.ndim != 1 or (given.size and given.dtype.kind != "c"):
        raise UsageError(
            f"the samples are {given.dtype} of shape {given.shape}; give one row of complex "
            "numbers, as from numpy.fromfile(path, numpy.complex64)"
        )
    return flat_complex(given)


def hertz(value: float | str) -> float:
    """A number, or text with a suffix such as `2.45G`."""
    return _native.parse_number(value) if isinstance(value, str) else float(value)


def sample_rate(value: float | str) -> float:
    rate = hertz(value)
    if not 1e3 <= rate <= 1e9:
        raise UsageError(f"rate = {value}: give a value from 1000 to 1000000000")
    return rate


def count(name: str, value: int) -> int:
    if value != int(value) or not 0 <= value < 2**64:
        raise UsageError(f"{name} = {value}: give a whole number from 0 up")
    return int(value)
