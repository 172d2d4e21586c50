"""Measures how far Mynah, 5G NR and 802.11n are from Shannon's limit on AWGN.

Each figure is the Es/N0 at which one frame in a hundred is lost, with `mynah sim`'s default
decoder, iterations and seed. FOLDER gets tables.md and efficiency.svg. It also keeps each
scheme's points, in mynah/, nr/ and wifi/. Delete one of those to have it measured again.
"""

import argparse
import json
import math
import subprocess
import sys
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

from efficiency_plot import draw, shannon_db

TARGET = 1e-2
CRC_BYTES = 4
EFFICIENCIES = [quarters / 4 for quarters in range(1, 29)]
FAMILIES = {"mynah": "Mynah", "nr": "5G NR", "wifi": "802.11n"}
LABEL_BITS = {"bpsk": 1, "qpsk": 2, "qam16": 4, "qam32": 5, "qam64": 6, "qam256": 8}
# 3GPP TS 38.214 lets a receiver skip a block of a higher code rate.
NR_HIGHEST_RATE = 0.95
# 802.11n's MCS 0 to 7.
WIFI_MODES = (
    *(("bpsk", "1/2"), ("qpsk", "1/2"), ("qpsk", "3/4"), ("qam16", "1/2"), ("qam16", "3/4")),
    *(("qam64", "2/3"), ("qam64", "3/4"), ("qam64", "5/6")),
)
WIFI_LENGTHS = (648, 1296, 1944)

# SNRs lie on a grid. The walk to the waterfall takes several of its steps at once.
STRIDE = 4
MOST_GAP_DB = 8


@dataclass(frozen=True)
class Effort:
    """A point ends at this many errors, or else at this many frames."""

    errors: int
    frames: int


GLANCE = Effort(errors=5, frames=96)
COUNT = Effort(errors=40, frames=3200)


@dataclass(frozen=True)
class Scheme:
    family: str
    name: str
    flags: str
    efficiency: float
    payload: int
    # The blocks of `sim` in a frame, which is lost with any one of them.
    blocks: int = 1

    @property
    def step_db(self) -> float:
        """About half a decade of the error rate."""
        return 0.1 if self.payload >= 1000 else 0.25


@dataclass(frozen=True)
class Threshold:
    scheme: Scheme
    snr_db: float

    @property
    def gap_db(self) -> float:
        return self.snr_db - shannon_db(self.scheme.efficiency)


def frame_bits(payload: int) -> int:
    return 8 * (payload + CRC_BYTES)


def mynah_schemes(efficiency: float, payload: int) -> list[Scheme]:
    flags = f"--efficiency {efficiency:g} --payload {payload}"
    return [Scheme("mynah", f"{efficiency:g}", flags, efficiency, payload)]


def nr_schemes(efficiency: float, payload: int) -> list[Scheme]:
    """The same bits in the same symbols, on each QAM that can carry them. The likeliest first."""
    k = frame_bits(payload)
    symbols = math.ceil(k / efficiency)
    modems = [modem for modem, bits in LABEL_BITS.items() if efficiency / bits <= NR_HIGHEST_RATE]
    modems.sort(key=lambda modem: abs(LABEL_BITS[modem] - efficiency - 1.6))
    flags = {
        modem: f"--modem {modem} --code nr-{k}-{symbols * LABEL_BITS[modem]}" for modem in modems
    }
    return [Scheme("nr", modem, flags[modem], efficiency, payload) for modem in modems]


def wifi_scheme(modem: str, rate: str, payload: int) -> Scheme:
    """On the shortest code that holds the frame, or else on several of the longest. What the frame
    leaves of the last codeword counts as information, which flatters it a little."""
    coded = frame_bits(payload) / Fraction(rate)
    n = next((n for n in WIFI_LENGTHS if n >= coded), WIFI_LENGTHS[-1])
    code = f"wifi-{n}-{rate.replace('/', '')}"
    efficiency = float(LABEL_BITS[modem] * Fraction(rate))
    flags = f"--modem {modem} --code {code}"
    return Scheme("wifi", f"{modem}, {code}", flags, efficiency, payload, math.ceil(coded / n))


@dataclass
class Lab:
    program: Path
    folder: Path

    def count(self, scheme: Scheme, step: int, effort: Effort) -> tuple[int, int]:
        """Block errors and blocks at that step of the grid, measured unless they are on file."""
        name = scheme.flags.replace("--", "").replace(" ", "_")
        file = self.folder / scheme.family / f"{name}.json"
        known = json.loads(file.read_text()) if file.exists() else {}
        most = effort.frames * scheme.blocks
        point = f"--snr={step * scheme.step_db:.2f} --errors={effort.errors} --max-blocks={most}"
        if point not in known:
            command = [str(self.program), "sim", *scheme.flags.split(), *point.split(), "--json"]
            done = subprocess.run(command, capture_output=True, text=True, check=False)
            if done.returncode != 0:
                sys.exit(f"{' '.join(command)} failed: {done.stderr}")
            result = json.loads(done.stdout)["points"][0]
            known[point] = [result["block_errors"], result["blocks"]]
            file.parent.mkdir(parents=True, exist_ok=True)
            draft = file.with_suffix(".part")
            draft.write_text(json.dumps(known, indent=1))
            draft.replace(file)
        errors, blocks = known[point]
        return errors, blocks

    def frame_error_rate(self, scheme: Scheme, step: int) -> float:
        """Half an error stands in for none."""
        errors, blocks = self.count(scheme, step, COUNT)
        return 1 - (1 - max(errors, 0.5) / blocks) ** scheme.blocks

    def is_hopeless(self, scheme: Scheme, step: int) -> bool:
        """Whether a few frames show it to be well above the target."""
        return self.count(scheme, step, GLANCE)[0] >= GLANCE.errors

    def threshold(self, scheme: Scheme) -> Threshold:
        """Interpolates the logarithm of the error rate between the two steps around the target."""
        limit_db = shannon_db(scheme.efficiency)
        step = math.ceil(limit_db / scheme.step_db) + STRIDE
        while self.is_hopeless(scheme, step + STRIDE):
            step += STRIDE
            if step * scheme.step_db > limit_db + MOST_GAP_DB:
                sys.exit(f"{scheme.flags} fails even {MOST_GAP_DB} dB above Shannon's limit")
        while self.is_hopeless(scheme, step + 1):
            step += 1
        while self.frame_error_rate(scheme, step) < TARGET:
            step -= 1
        while self.frame_error_rate(scheme, step + 1) >= TARGET:
            step += 1
        above, below = (self.frame_error_rate(scheme, at) for at in (step, step + 1))
        share = math.log(above / TARGET) / math.log(above / below)
        return Threshold(scheme, (step + share) * scheme.step_db)

    def best(self, schemes: list[Scheme]) -> Threshold:
        """A scheme is passed over if it is hopeless where another meets the target."""
        best = self.threshold(schemes[0])
        for scheme in schemes[1:]:
            if not self.is_hopeless(scheme, math.ceil(best.snr_db / scheme.step_db)):
                best = min(best, self.threshold(scheme), key=lambda found: found.snr_db)
        print(f"{best.snr_db:6.2f} dB  {best.scheme.flags}", file=sys.stderr, flush=True)
        return best

    def measure(self, family: str, payload: int, efficiencies: list[float]) -> list[Threshold]:
        if family == "wifi":
            return [self.best([wifi_scheme(modem, rate, payload)]) for modem, rate in WIFI_MODES]
        schemes = mynah_schemes if family == "mynah" else nr_schemes
        return [self.best(schemes(efficiency, payload)) for efficiency in efficiencies]


def table(payload: int, results: dict[str, list[Threshold]]) -> str:
    heads = [
        "Bits a symbol",
        "Shannon",
        "Mynah",
        "From Shannon",
        "Best 5G NR",
        "On",
        "Mynah's gain",
    ]
    heads += ["802.11n", "With"]
    lines = [f"## Frames of {payload:,} bytes: Es/N0 in dB for a frame error rate of 1e-2", ""]
    lines += [f"| {' | '.join(heads)} |", "|---" * len(heads) + "|"]
    found = {(f.scheme.family, f.scheme.efficiency): f for row in results.values() for f in row}
    for efficiency in sorted({efficiency for _, efficiency in found}):
        mynah, nr, wifi = (found.get((family, efficiency)) for family in FAMILIES)
        cells = [f"{efficiency:g}", f"{shannon_db(efficiency):.2f}"]
        cells += [f"{mynah.snr_db:.2f}", f"{mynah.gap_db:.2f}"] if mynah else ["", ""]
        cells += [f"{nr.snr_db:.2f}", nr.scheme.name] if nr else ["", ""]
        cells += [f"{nr.snr_db - mynah.snr_db:.2f}" if mynah and nr else ""]
        cells += [f"{wifi.snr_db:.2f}", wifi.scheme.name] if wifi else ["", ""]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program", metavar="MYNAH", type=Path)
    parser.add_argument("folder", metavar="FOLDER", type=Path)
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    parser.add_argument(
        "--efficiencies",
        nargs="+",
        type=float,
        choices=EFFICIENCIES,
        default=EFFICIENCIES,
        metavar="B",
    )
    parser.add_argument(
        "--payloads", nargs="+", type=int, default=[1500, 100], help="bytes; the first is drawn"
    )
    args = parser.parse_args()

    lab, tables = Lab(args.program.resolve(), args.folder), []
    efficiencies = sorted(args.efficiencies)
    for payload in args.payloads:
        results = {family: lab.measure(family, payload, efficiencies) for family in args.families}
        tables.append(table(payload, results))
        print(tables[-1], flush=True)
        if payload == args.payloads[0]:
            curves = {
                FAMILIES[family]: [(found.scheme.efficiency, found.snr_db) for found in row]
                for family, row in results.items()
            }
            title = f"Frames of {payload:,} bytes on AWGN, one in a hundred lost"
            (lab.folder / "efficiency.svg").write_text(draw(title, curves))
    (lab.folder / "tables.md").write_text("\n".join(tables))


if __name__ == "__main__":
    main()
