"""Makes the papers' tables and curves again from the shipped models.

FOLDER gets tables.md, and for each figure a page, a plot and a CSV file.

usage: reproduce.py MYNAH FOLDER
"""

import json
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

# What is compared, the paper's figure, and ours.
Row = tuple[str, float, float]


@dataclass
class Lab:
    program: Path
    folder: Path

    def run(self, flags: str, *more: str) -> Any:
        command = [str(self.program), *flags.split(), *more, "--json"]
        done = subprocess.run(command, cwd=self.folder, stdout=subprocess.PIPE, check=True)
        return json.loads(done.stdout)

    def figure(self, name: str, title: str, common: str, curves: dict[str, str]) -> list[Any]:
        """Simulates each curve, with its own flags after the common ones, and draws them all."""
        (self.folder / name).mkdir(parents=True, exist_ok=True)
        results = [self.run(f"sim {common} {flags}") for flags in curves.values()]
        files = [f"{name}/{curve}.json" for curve in curves]
        for file, result in zip(files, results, strict=True):
            (self.folder / file).write_text(json.dumps(result))
        outputs = f"--report {name}.html --plot {name}.svg --csv {name}.csv"
        rate = "--ber" if "bit error" in title else ""
        self.run(f"analyze curves {outputs} {rate}", f"--title={title}", *files)
        return results

    def needs(self, flags: str, unit: str = "ebn0_db") -> float:
        return float(self.run(f"sim {flags}")["target"][unit])

    def distance(self, modem: str) -> float:
        return float(self.run(f"analyze packing --snr 0 --modem {modem}")["minimum_distance"])


def cammerer(lab: Lab) -> list[Row]:
    def steps(bits: int) -> dict[str, str]:
        return {
            f"{2**bits}-QAM": f"--modem qam{2**bits}",
            "learned": f"--modem learned{bits}",
            "and iterative": f"--modem idd{bits} --idd",
            "and a matched code": f"--modem idd{bits} --idd --code matched{bits}",
        }

    for bits, sweep in ((6, "4.8:0.2:6.8"), (8, "7.2:0.2:9.8")):
        common = f"--iterations 80 --ebn0 {sweep} --errors 40 --max-blocks 8k"
        lab.figure(f"cammerer-{bits}", f"{bits} bits a symbol, rate 1/2, AWGN", common, steps(bits))

    def needs(flags: str) -> float:
        return lab.needs(f"--iterations 80 --target-bler 1e-2 --errors 100 {flags}")

    six, eight = ([needs(flags) for flags in steps(bits).values()] for bits in (6, 8))
    return [
        ("Gain of shaping at 3 bits, dB", 0.3, needs("--modem psk8") - needs("--modem learned3")),
        ("Gain of shaping at 8 bits, dB", 0.8, eight[0] - eight[1]),
        ("Gain of a matched code at 6 bits, dB", 0.1, six[2] - six[3]),
        ("Gain of a matched code at 8 bits, dB", 0.2, eight[2] - eight[3]),
    ]


def xiang(lab: Lab) -> list[Row]:
    code, rows = "--code rsc-urc-960 --iterations 64", []
    for channel, sweep, table_3 in (
        ("awgn", "4:0.5:12", {"urc3": 6.94, "psk8": 7.37, "urc5": 11.86, "qam32": 12.40}),
        ("rayleigh", "6:0.5:15", {"urc3": 10.11, "psk8": 10.69, "urc5": 14.96, "qam32": 15.77}),
    ):
        common = f"{code} --channel {channel}"
        curves = {modem: f"--modem {modem}" for modem in table_3}
        title = f"RSC with a unity-rate code on {channel}: bit errors"
        sweeping = f"{common} --snr {sweep} --errors 20 --max-blocks 3k"
        lab.figure(f"xiang-{channel}", title, sweeping, curves)
        for modem, theirs in table_3.items():
            ours = lab.needs(f"{common} --modem {modem} --target-ber 1e-5 --errors 10", "snr_db")
            rows.append((f"Es/N0 for BER 1e-5 with {modem} on {channel}, dB", theirs, ours))
    return rows


def gupta(lab: Lab) -> list[Row]:
    common = "--code none --relay --channel block-rayleigh --errors 10k"
    curves = {
        "learned": "--modem relay-7-8",
        "Hamming": "--modem hamming7-qpsk --demapper hard",
        "blind, learned": "--modem relay-7-8-blind --gain-rule fixed",
        "blind, Hamming": "--modem hamming7-dqpsk --demapper hard --gain-rule fixed",
        "blind, learned, normalised": "--modem relay-7-8-blind --gain-rule normalized",
    }
    lab.figure("gupta", "Through a fading relay: bit errors", f"{common} --ebn0 0:4:36", curves)
    needs = [lab.needs(f"{common} --target-ber 1e-2 {flags}") for flags in curves.values()]
    return [
        ("Minimum distance with channel knowledge", 1.8, lab.distance("relay-7-8")),
        ("Minimum distance, blind", 1.32, lab.distance("relay-7-8-blind")),
        ("Gain over Hamming with channel knowledge, dB", 3, needs[1] - needs[0]),
        ("Gain, blind, dB", 3.5, needs[3] - needs[2]),
        ("Gain, blind with a normalising relay, dB", 8.5, needs[3] - needs[4]),
    ]


def matsumine(lab: Lab) -> list[Row]:
    curves = {
        "learned, 2 bits": "--modem two-way2",
        "AF, QPSK": "--modem qpsk",
        "XOR, QPSK": "--modem qpsk --forwarding xor",
        "learned, 4 bits": "--modem two-way4",
        "AF, 16-QAM": "--modem qam16",
    }
    common, title = "--two-way --snr 0:5:25 --max-blocks 400 --channel", "Two-way relaying on"
    lab.figure("matsumine-rayleigh", f"{title} rayleigh", f"{common} rayleigh", curves)
    results = lab.figure("matsumine-awgn", f"{title} awgn", f"{common} awgn", curves)
    learned, amplified = (result["points"][0]["sum_rate"] for result in results[:2])
    return [("Gain over AF at 0 dB, bit/s/Hz", 1, learned - amplified)]


def davey(lab: Lab) -> list[Row]:
    rows = []
    for bits, length, theirs, baseline, fair in (
        (4, 8, 3.83, "hamming8-bpsk", "rm16-qpsk"),
        (7, 11, 3.67, "bch11-bpsk", "golay22-qpsk"),
        (7, 15, 4.38, "bch15-bpsk", "bch30-qpsk"),
        (7, 34, 6.91, "bch34-bpsk", "rm68-qpsk"),
        (8, 17, 4.34, "qr17-bpsk", "bch34-qpsk"),
    ):
        modem, size = f"multirate{bits}:{length}", f"K = {bits}, N = {length}"
        curves = {name.replace(":", "-"): f"--modem {name}" for name in (modem, baseline, fair)}
        for channel, top in (("awgn", 6), ("rayleigh", 12), ("block-rayleigh", 24)):
            common = f"--code none --channel {channel} --ebn0 0:{top / 6}:{top}"
            lab.figure(f"davey-{bits}-{length}-{channel}", f"{size} on {channel}", common, curves)
        rows.append((f"Minimum distance at {size}", theirs, lab.distance(modem)))
    return rows


def main() -> None:
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    lab, tables = Lab(Path(sys.argv[1]).resolve(), Path(sys.argv[2])), ""
    for paper in (cammerer, xiang, gupta, matsumine, davey):
        table = f"## {paper.__name__.title()}\n\n| What | Paper | Mynah |\n|---|---|---|\n"
        table += "".join(f"| {what} | {a} | {b:.2f} |\n" for what, a, b in paper(lab))
        print(table, flush=True)
        tables += table + "\n"
    (lab.folder / "tables.md").write_text(tables)


if __name__ == "__main__":
    main()
