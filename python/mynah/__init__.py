"""Mynah, a software-defined-radio transceiver that learns its own modulation.

An SNR is Es/N0 in dB for a data symbol, and a noise variance is per complex symbol. Symbols have
unit mean energy. An LLR is log P(0)/P(1), and a label's first bit is its most significant.
`mynah.pytorch` moves models to and from PyTorch, and is the only part that needs it.
"""

from .air import Air, Received
from .codes import Code
from .errors import Error, UsageError
from .frames import Channel, Frame, LeanOfdm, Ofdm, receive, transmit
from .modems import Modem
from .simulation import Point, sim, threshold
from .virtual import VirtualAir

__all__ = [
    "Air",
    "Channel",
    "Code",
    "Error",
    "Frame",
    "LeanOfdm",
    "Modem",
    "Ofdm",
    "Point",
    "Received",
    "UsageError",
    "VirtualAir",
    "receive",
    "sim",
    "threshold",
    "transmit",
]
