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
    return _flat(values, np.complex64)


def flat_real(values: ArrayLike) -> Real:
    return _flat(values, np.float32)


def _flat(values: ArrayLike, dtype: type) -> NDArray[Any]:
    # What is too large for 32 bits becomes infinite, and is then treated as that.
    with np.errstate(over="ignore"):
        return np.require(array(values), dtype, ["C", "A"]).reshape(-1)


def refuse_any(is_bad: NDArray[np.bool_], values: NDArray[Any], name: str, remedy: str) -> None:
    """Names the first of the `values` that is bad, if one is."""
    if is_bad.any():
        place = int(is_bad.argmax())
        raise UsageError(f"{name} {place} = {values[place]}: {remedy}")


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
    return within("rate", hertz(value), 10**3, 10**9)


def count(name: str, value: int) -> int:
    if not 0 <= value < 2**64 or value != int(value):
        raise UsageError(f"{name} = {value}: give a whole number from 0 up")
    return int(value)


def optional_count(name: str, value: int | None) -> int | None:
    return None if value is None else count(name, value)


def within(name: str, value: float, low: int, high: int) -> float:
    """Passes a value from `low` to `high`. NaN is never one."""
    if not low <= value <= high:
        raise UsageError(f"{name} = {value}: give a value from {low} to {high}")
    return value


def antennas(samples: ArrayLike) -> tuple[Complex, Complex]:
    """A row of samples, or a row for each of two antennas. The second may be empty."""
    given = array(samples)
    if given.ndim == 2 and len(given) in (1, 2) and given.dtype.kind == "c":
        return stream(given[0]), flat_complex(given[1:])
    return stream(given), np.empty(0, np.complex64)


def content(data: bytes | bytearray | memoryview) -> bytes:
    try:
        return memoryview(data).tobytes()
    except TypeError:
        raise UsageError(f"the data is {type(data).__name__}; give bytes") from None


def spread(values: ArrayLike, shape: tuple[int, ...], name: str) -> NDArray[Any]:
    """The `values` in that shape, of which they may give only the last axes, or one for all."""
    given = array(values)
    try:
        return np.broadcast_to(given, shape)
    except ValueError:
        raise UsageError(f"{name} has the shape {given.shape}; give {shape}") from None
