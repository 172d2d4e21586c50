"""Davey et al. (2024): multi-rate codes."""

import csv
import math

from .lab import Lab, Row

# K, N, the minimum distance of the paper's code, the paper's baseline, and a fair one.
SIZES = [
    (4, 8, 3.83, "hamming8-bpsk", "rm16-qpsk"),
    (7, 11, 3.67, "bch11-bpsk", "golay22-qpsk"),
    (7, 15, 4.38, "bch15-bpsk", "bch30-qpsk"),
    (7, 34, 6.91, "bch34-bpsk", "rm68-qpsk"),
    (8, 17, 4.34, "qr17-bpsk", "bch34-qpsk"),
]
LENGTHS = {4: (4, 8, 16, 20), 7: (11, 15, 34), 8: (6, 8, 17, 32, 40)}
# Each with its highest Eb/N0 in dB. Like the paper's, the receiver knows nothing of the fading.
CHANNELS = {"awgn": 6, "rayleigh": 12, "block-rayleigh": 24}


def sweep(channel: str) -> str:
    top = CHANNELS[channel]
    return f"--code none --no-csi --channel {channel} --ebn0 0:{top / 6}:{top} --max-blocks 20k"


def training(lab: Lab) -> None:
    """Fig. 6, and Tables 3 and 5."""
    curves = {"BPSK": "--modem bpsk"}
    paper = "multirate --bits 4 --lengths 4 --steps 1k --packing-steps 0 --receiver-steps 0"
    for what, flag in (
        ("whole", ""),
        ("one-step", "--no-alternating"),
        ("no-SWA", "--no-averaging"),
    ):
        curves[what] = f"--modem {lab.train(what, f'{paper} {flag}')[0]} --demapper network"
    lab.figure("davey-fig6", "Ways to train K = 4, N = 4", sweep("awgn"), curves)
    models = [f"multirate{bits}" for bits in LENGTHS] + ["models/whole.safetensors"]
    sizes = [[m, lab.run(f"models show {m}")["receiver_parameters"]] for m in models]
    lab.table("davey-table3-5", [["model", "receiver's parameters"], *sizes])


def distances(lab: Lab) -> None:
    """Fig. 18."""
    lab.run("models export multirate4:8 --out models/words.csv")
    with (lab.folder / "models/words.csv").open() as file:
        words = [[float(value) for value in row[1:]] for row in list(csv.reader(file))[1:]]
    lab.table("davey-fig18", [[f"{math.dist(a, b):.2f}" for b in words] for a in words])


def reproduce(lab: Lab) -> list[Row]:
    training(lab)
    distances(lab)
    for channel in CHANNELS:
        for bits, lengths in LENGTHS.items():
            curves = {f"N = {n}": f"--modem multirate{bits}:{n}" for n in lengths}
            title = f"K = {bits} on {channel}"
            lab.figure(f"davey-{bits}-{channel}", title, sweep(channel), curves)
        for bits, length, _, baseline, fair in SIZES:
            ours = f"--modem multirate{bits}:{length}"
            curves = {"codebook": ours, "network": f"{ours} --demapper network"}
            curves |= {name: f"--modem {name}" for name in (baseline, fair)}
            title = f"K = {bits}, N = {length} on {channel}"
            lab.figure(f"davey-{bits}-{length}-{channel}", title, sweep(channel), curves)
    modems = [m for k, n, _, baseline, fair in SIZES for m in (f"multirate{k}:{n}", baseline, fair)]
    least = lab.packings("davey-table4", {modem: modem for modem in modems})
    return [
        (f"Minimum distance at K = {k}, N = {n}", theirs, least[f"multirate{k}:{n}"])
        for k, n, theirs, _, _ in SIZES
    ]
