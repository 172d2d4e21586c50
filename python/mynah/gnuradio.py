"""Mynah's transmitter and receiver as GNU Radio blocks.

`python3 -m mynah.gnuradio` prints the folder of their descriptions, for `GRC_BLOCKS_PATH`.
"""

from __future__ import annotations

import time
from collections import deque
from pathlib import Path
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from . import frames, receiving

WORK_DONE = -1
# The latest frames that are known again when a relay repeats them.
REMEMBERED = 4096
# The bytes that the transmitter takes at once. At a low efficiency they are 2 million samples.
MOST_BYTES = 1 << 16
# The samples that the receiver can be given at once. With GNU Radio's usual 4,096, the calls into
# Python would take longer than the decoding.
MOST_SAMPLES = 1 << 16
KEYS = [pmt.intern("offset"), pmt.intern("snr_db")]


class _Block(gr.basic_block):  # type: ignore[misc]
    """A block whose output comes in pieces that may be larger than its buffer."""

    def __init__(self, name: str, takes: type, gives: type) -> None:
        super().__init__(name=name, in_sig=[takes], out_sig=[gives])
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._pieces: deque[NDArray[Any]] = deque()

    def _drain(self, output: NDArray[Any]) -> int:
        given = 0
        while self._pieces and given < len(output):
            piece, room = self._pieces.popleft(), len(output) - given
            output[given : given + len(piece)] = piece[:room]
            given += min(room, len(piece))
            if len(piece) > room:
                self._pieces.appendleft(piece[room:])
        return given


class Transmitter(_Block):
    """Bytes in and samples out. It takes the keywords of `mynah.transmit`.

    Bytes leave at most `wait` seconds after the input has paused. With a `length`, the stream ends
    after so many bytes, and `mynah rx` then has a complete file.
    """

    def __init__(self, wait: float = 0.02, length: int = 0, **settings: Any) -> None:
        super().__init__("mynah_transmitter", np.uint8, np.complex64)
        self._sender = frames.Transmitter(**settings)
        self._wait, self._left = wait, length or None
        # When the last bytes came, if they have not left yet.
        self._held_since: float | None = None

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._pieces or self._held_since is not None or self._left == 0 else 1]

    def general_work(self, input_items: list[Any], output_items: list[Any]) -> int:
        data = input_items[0][: min(MOST_BYTES, self._left or MOST_BYTES)]
        if self._pieces:
            pass
        elif self._left == 0:
            return WORK_DONE
        elif len(data):
            self._pieces.append(self._sender(data.tobytes()))
            self._held_since = time.monotonic()
            self._left = None if self._left is None else self._left - len(data)
            self.consume(0, len(data))
            if self._left == 0:
                self._pieces.append(self._sender.finish())
        elif self._held_since is not None and time.monotonic() - self._held_since > self._wait:
            self._pieces.append(self._sender.flush())
            self._held_since = None
        else:
            time.sleep(0.001)
        return self._drain(output_items[0])


class Receiver(_Block):
    """Samples in, and out the bytes of each frame that passes, once, in the order that they come.

    It takes the keywords of `mynah.receive`. Each frame's first byte has the tags `offset`, its
    place in the sender's stream, and `snr_db`.
    """

    def __init__(self, **settings: Any) -> None:
        super().__init__("mynah_receiver", np.complex64, np.uint8)
        # GNU Radio sizes the buffer before a block by this ratio. It does not wait for so many.
        self.set_relative_rate(1 / MOST_SAMPLES)
        self._receiver = receiving.Receiver(**settings)
        self._recent: dict[tuple[int, int, int], None] = {}
        self._bytes = 0

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._pieces else 1]

    def general_work(self, input_items: list[Any], output_items: list[Any]) -> int:
        if not self._pieces:
            for frame in self._receiver(input_items[0]):
                self._take(frame)
            self.consume(0, len(input_items[0]))
        return self._drain(output_items[0])

    def _take(self, frame: frames.Frame) -> None:
        key = (frame.sender, frame.sequence, hash(frame.payload))
        if key in self._recent or not frame.payload:
            return
        self._recent[key] = None
        if len(self._recent) > REMEMBERED:
            del self._recent[next(iter(self._recent))]
        values = [pmt.from_uint64(frame.offset or 0), pmt.from_double(frame.snr_db)]
        for name, value in zip(KEYS, values, strict=True):
            self.add_item_tag(0, self._bytes, name, value)
        self._pieces.append(np.frombuffer(frame.payload, np.uint8))
        self._bytes += len(frame.payload)


if __name__ == "__main__":
    print(Path(__file__).parent / "grc")
