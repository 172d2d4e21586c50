#!/usr/bin/env python3
"""Measures `train air`.

speed    from 256-QAM, in one process and between two virtual B210s, beside --other
random   from random points, with five seeds
full     Cammerer's whole procedure between two virtual B210s
teach    on channels that are not Gaussian, against the model that was trained on AWGN
"""

import argparse
import json
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

# The Eb/N0 in dB from which Gray QAM's BMI supports a code of rate 1/2.
QAM_LIMIT_DB = {6: 4.66, 8: 7.22}
# A channel file, flags for it, the model for AWGN, and each hop's Es/N0 in dB: in training, and at
# the comparison's full power.
ROUGH = {
    "An amplifier and a relay": ("saturation_dbfs = -10", "--relay", "learned6", (17, 19)),
    "Phase noise": ("linewidth_hz = 4000", "", "learned6", (11, 17)),
}


@dataclass
class Lab:
    program: str
    folder: Path

    def start(self, line: str) -> "subprocess.Popen[str]":
        command, pipe = [self.program, *line.split()], subprocess.PIPE
        return subprocess.Popen(command, cwd=self.folder, stdout=pipe, stderr=pipe, text=True)

    def run(self, line: str) -> Any:
        started = time.monotonic()
        result = json.loads(self.start(f"{line} --json").communicate()[0])
        if "error" in result:
            raise SystemExit(result["error"])
        return result | {"wall": time.monotonic() - started}

    def on_radios(self, both: str, sender: str) -> Any:
        def until(process: "subprocess.Popen[str]", text: str) -> str:
            return next(line for line in process.stderr or [] if text in line).split(text)[1]

        air = self.start("air --socket air --wait-for 2")
        until(air, "ready")
        line = f"train air {both} --freq 2.45G --radio driver=mynah,air=air,node="
        receiver = self.start(f"{line}b --role rx --out rx --feedback 127.0.0.1:0")
        try:
            address = until(receiver, "Feedback on ")
            return self.run(f"{line}a --role tx --out m --feedback {address} {sender}")
        finally:
            for process in (receiver, air):
                process.terminate()
                process.communicate()

    def gain_db(self, bits: int) -> float:
        """Over QAM, by the BMI that the model's compiled demapper reaches on AWGN."""
        limit_db = self.run("models show m")["bmi_limit_compiled_ebn0_db"]
        return QAM_LIMIT_DB[bits] - float(limit_db)


def gain(comparison: Any, prefix: str = "") -> str:
    if comparison[f"{prefix}gain_db"] is None:
        return "not found"
    low, high = comparison[f"{prefix}gain_interval_db"]
    return f"{comparison[f'{prefix}gain_db']:.2f} dB ({low:.2f} to {high:.2f})"


def speed(lab: Lab) -> None:
    def say(where: str, result: Any) -> None:
        print(
            f"{lab.program}, {where}: {result['wall']:.1f} s, {result.get('air_seconds')} s of "
            f"air; {result.get('gain_db')} dB on the link, {lab.gain_db(8):.2f} on AWGN",
            flush=True,
        )

    say("one process", lab.run("train air --role both --channel b210 --modem qam256 --out m"))
    say("two", lab.on_radios("", "--modem qam256"))


def random(lab: Lab) -> None:
    for bits in QAM_LIMIT_DB:
        for seed in range(1, 6):
            lab.run(f"train air --role both --modem random --bits {bits} --seed {seed} --out m")
            print(f"{bits} bits, seed {seed}: {lab.gain_db(bits):.2f} dB over QAM", flush=True)


def full(lab: Lab) -> None:
    result = lab.on_radios("--full", "--modem random --bits 8")
    for side, prefix in (("baseline", ""), ("iterative", "iterative_"), ("standard", "standard_")):
        print(f"Over {side}, {result['comparison'][side]}: {gain(result['comparison'], prefix)}")
    print(f"It took {result['wall']:.0f} s.")


def teach(lab: Lab) -> None:
    for name, (text, flags, start, (snr_db, top_db)) in ROUGH.items():
        (lab.folder / "rough.toml").write_text(text)
        link = f"--role both --channel rough.toml {flags}"
        trained = lab.run(f"train air {link} --modem {start} --snr {snr_db} --out m")
        line = f"compare {link} --modem m --baseline {start} --snr {top_db} --frames 1k"
        print(f"{name}: the {trained['kept']} model gains {gain(lab.run(line))}", flush=True)


def main() -> None:
    parts = {"speed": speed, "random": random, "full": full, "teach": teach}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("program", metavar="MYNAH", type=Path)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--other", metavar="MYNAH", type=Path, help="another build, run after it")
    args = parser.parse_args()
    for program in filter(None, [args.program, args.other]):
        with tempfile.TemporaryDirectory() as folder:
            parts[args.part](Lab(str(program.resolve()), Path(folder)))


if __name__ == "__main__":
    main()
