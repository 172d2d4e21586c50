#!/usr/bin/env python3
"""Times Mynah's `sim` beside Sionna, and `train shape` beside PyTorch, in one run.

    pip install sionna-no-rt
    python3 benches/versus_sionna.py target/release/mynah

Both simulate Gray 64-QAM with exact LLRs and the 802.11n (1944, 972) code at Eb/N0
6.5 dB, for up to 40 iterations. Both train a 3-128-128-6 demapper by Adam on batches of
512. Each may use every core.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from sionna.phy.channel import AWGN
from sionna.phy.fec.ldpc import LDPCBPDecoder
from sionna.phy.fec.linear import LinearEncoder
from sionna.phy.mapping import BinarySource, Demapper, Mapper

EBN0_DB = 6.5
LIFT = 81
BATCH = 512
TRAINING_STEPS = 20_000


def mynah(*arguments: str) -> Any:
    command = [sys.argv[1], *arguments, "--json"]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def seconds_each(work: Callable[[], object], times: int) -> float:
    """The mean over this number of calls, after one that warms up."""
    work()
    started = time.perf_counter()
    for _ in range(times):
        work()
    return (time.perf_counter() - started) / times


def parity_checks() -> Any:
    lines = (Path(__file__).parent.parent / "src/fec/wifi.txt").read_text().splitlines()
    first = lines.index("wifi-1944-12") + 1

    def circulant(shift: str) -> Any:
        if shift == "-":
            return np.zeros((LIFT, LIFT))
        return np.roll(np.eye(LIFT), int(shift), axis=1)

    rows = [line.split() for line in lines[first : first + 12]]
    return np.block([[circulant(shift) for shift in row] for row in rows])


def sionna_codewords_a_second() -> float:
    checks, words, n0 = parity_checks(), 100, 10 ** (-EBN0_DB / 10) / 3
    encoder = LinearEncoder(checks, is_pcm=True)
    decoder = LDPCBPDecoder(checks, num_iter=40)
    source, channel = BinarySource(), AWGN()
    mapper, demapper = Mapper("qam", 6), Demapper("app", "qam", 6)
    order = torch.randperm(1944)

    def batch() -> None:
        sent = encoder(source([words, 972]))
        llrs = demapper(channel(mapper(sent[:, order]), n0), n0)
        wrong = (decoder(llrs[:, order.argsort()]) != sent).any(dim=1)
        if wrong.sum() > words / 10:
            sys.exit("Sionna lost its codewords, so its speed means nothing")

    with torch.no_grad():
        return words / seconds_each(batch, 5)


def pytorch_seconds_a_step() -> float:
    """On a batch that is made once, so only the network and Adam are timed."""
    nn = torch.nn
    layers = [nn.Linear(3, 128), nn.ReLU(), nn.Linear(128, 128), nn.ReLU()]
    network = nn.Sequential(*layers, nn.Linear(128, 6))
    adam = torch.optim.Adam(network.parameters())
    inputs, targets = torch.randn(BATCH, 3), torch.rand(BATCH, 6)

    def step() -> None:
        adam.zero_grad()
        loss = nn.functional.binary_cross_entropy_with_logits(network(inputs), targets)
        torch.autograd.backward(loss)
        adam.step()

    return seconds_each(step, 3000)


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    theirs = sionna_codewords_a_second()
    print(f"Sionna {theirs:.0f} codewords/s")
    work = ["sim", "--modem=qam64", f"--ebn0={EBN0_DB}", "--errors=1G"]
    for flags in (["--max-blocks=200k"], ["--max-blocks=30k", "--no-early-stop"]):
        point = mynah(*work, *flags)["points"][0]
        ours = point["blocks"] / point["seconds"]
        print(f"sim {' '.join(flags)}: {ours:.0f} codewords/s, {ours / theirs:.0f} times")

    theirs = pytorch_seconds_a_step()
    with tempfile.TemporaryDirectory() as folder:
        flags = ["--bits=6", "--start=qam64", f"--steps={TRAINING_STEPS}"]
        result = mynah("train", "shape", *flags, f"--out={folder}/model")
    ours = result["seconds"] / result["steps"]
    print(f"PyTorch {1e3 * theirs:.2f} ms a step")
    print(f"train shape {1e3 * ours:.2f} ms a step, {theirs / ours:.1f} times as fast")


if __name__ == "__main__":
    main()
