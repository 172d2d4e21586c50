#!/usr/bin/env python3
"""Makes Sionna's side of the checks on the 5G NR codes.

    pip install sionna-no-rt
    python3 benches/sionna_nr.py codewords > src/fec/nr/sionna.txt
    python3 benches/sionna_nr.py curve

`codewords` prints the hashes that src/fec/nr/tests.rs holds the encoder to. `curve` prints the
block error rates that tests/cli/nr.rs holds the decoders to.
"""

import hashlib
import sys
from collections.abc import Iterator
from typing import Any

import torch
from sionna.phy import config
from sionna.phy.channel import AWGN
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mapping import BinarySource, Demapper, Mapper
from sionna.phy.nr import TBEncoder

HEADING = """\
# Sionna 2.2's codewords, from benches/sionna_nr.py: K, N, the bits in a label, and the start of the
# SHA-256 of the codeword, a byte for each bit."""
ORDERS = (1, 2, 4, 6, 8)
LIFTS = sorted(base << j for base in (2, 3, 5, 7, 9, 11, 13, 15) for j in range(8))
# K and N on each side of each step in the choice of graph and of its information columns.
EDGES = (
    *((k, 3 * k // 2) for k in (192, 193, 560, 561, 640, 641)),
    *((292, 360), (293, 360), (804, 1200), (805, 1200), (3824, 7200), (3825, 7200)),
    *((3840, 15360), (8448, 25344), (8448, 9200)),
)
# Transport block sizes of the standard, their coded bits, and the bits in a label.
TRANSPORT_BLOCKS = (
    (12040, 18048, 6),
    (12040, 16056, 8),
    (12040, 24122, 2),
    (12040, 48400, 2),
    (25104, 40004, 4),
    (3912, 16000, 1),
)
TRANSPORT_CRC_BITS = 24


def message(bits: int) -> Any:
    return torch.tensor([[float(i * i * 0x9E3779B97F4A7C15 >> 63 & 1) for i in range(bits)]])


def digest(codeword: Any) -> str:
    return hashlib.sha256(bytes(int(bit) for bit in codeword.flatten().tolist())).hexdigest()[:16]


def sizes() -> Iterator[tuple[int, int]]:
    """Every lifting size that each graph can get, with filler bits and nearly all its rows."""
    for lift in (lift for lift in LIFTS if lift <= 384):
        k = max(12, (6 if lift <= 32 else 8 if lift <= 64 else 10) * lift - lift // 4)
        yield k, 5 * k
        k = 22 * lift - lift // 4
        if k > 292:
            yield k, 3 * k if k > 3824 else int(1.48 * k)
    yield from EDGES


def codewords() -> None:
    print(HEADING)
    for i, (k, most) in enumerate(sizes()):
        order = ORDERS[i % len(ORDERS)]
        n = most - most % order
        print(k, n, order, digest(LDPC5GEncoder(k, n, order)(message(k))))
    print("# Several code blocks. The last 24 of the K bits are the CRC-24A of the others.")
    for size, n, order in TRANSPORT_BLOCKS:
        encoder = TBEncoder(size, n, size / n, order, use_scrambler=False)
        print(size + TRANSPORT_CRC_BITS, n, order, digest(encoder(message(size))))


def curve() -> None:
    """nr-500-1002 on 64-QAM, with exact LLRs and 40 iterations of flooding sum-product."""
    config.seed = 1
    encoder = LDPC5GEncoder(500, 1002, 6)
    decoder = LDPC5GDecoder(encoder, num_iter=40)
    source, channel = BinarySource(), AWGN()
    mapper, demapper = Mapper("qam", 6), Demapper("app", "qam", 6)
    for snr_db, batches in ((10.0, 5), (10.5, 10), (11.0, 30)):
        n0, errors = 10 ** (-snr_db / 10), 0
        for _ in range(batches):
            sent = source([100, encoder.k])
            llrs = demapper(channel(mapper(encoder(sent)), n0), n0)
            errors += int((decoder(llrs) != sent).any(dim=1).sum())
        print(f"Es/N0 {snr_db} dB: {errors} errors in {100 * batches} blocks", flush=True)


def main() -> None:
    job = {"codewords": codewords, "curve": curve}.get(" ".join(sys.argv[1:]))
    if job is None:
        sys.exit(__doc__)
    with torch.no_grad():
        job()


if __name__ == "__main__":
    main()
