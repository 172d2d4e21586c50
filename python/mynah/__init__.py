"""Mynah, a software-defined-radio transceiver that learns its own modulation.

An SNR is Es/N0 in dB for a data symbol, and a noise variance is per complex symbol. Symbols have
unit mean energy. An LLR is log P(0)/P(1), and a label's first bit is its most significant.
`mynah.pytorch` moves models to and from PyTorch, and is the only part that needs it.
`mynah.gnuradio` has the blocks for GNU Radio.
"""

from .air import Air, Heard, Received
from .cells import Cells, Grid
from .codes import Code
from .comparison import Comparison, Gain, Scheme, compare
from .errors import Error, UsageError
from .frames import Channel, Frame, LeanOfdm, Ofdm, Transmitter, transmit
from .modems import Modem
from .receiving import Listener, Receiver, grids, receive
from .simulation import Point, sim, threshold
from .stages import Believed, Soft, Stages, Symbols
from .virtual import VirtualAir

__all__ = [
    "Air",
    "Believed",
    "Cells",
    "Channel",
    "Code",
    "Comparison",
    "Error",
    "Frame",
    "Gain",
    "Grid",
    "Heard",
    "LeanOfdm",
    "Listener",
    "Modem",
    "Ofdm",
    "Point",
    "Received",
    "Receiver",
    "Scheme",
    "Soft",
    "Stages",
    "Symbols",
    "Transmitter",
    "UsageError",
    "VirtualAir",
    "compare",
    "grids",
    "receive",
    "sim",
    "threshold",
    "transmit",
]
