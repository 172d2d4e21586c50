"""Measures how far the whole link is from Shannon's limit, with every overhead counted.

Each figure starts from the Es/N0 at which `mynah loopback` delivers 90% of a file, between radios
20 ppm apart at 2.45 GHz and 20 MS/s. The limit is Shannon's for the file's bytes, in the time of
all the samples that were sent, and in the 54/64 of the sample rate that the signal fills.

With --standards it gives the same for 802.11n and 5G NR at their leanest. Their thresholds come
from `mynah sim`, which knows the channel, and their overheads from the standards.
"""

import argparse
import json
import math
import subprocess
import sys

TARGET = 0.1
FRAMES = 800
STEP_DB = 0.1
BAND = 54 / 64
RADIOS = ["--rate=20M", "--cfo=49e3", "--clock-ppm=20", "--gap=0"]
# 802.11n: 52 of 56 subcarriers hold data, the short guard interval is 8 samples in 72, a packet of
# 1,500 bytes has 34 of delimiter, header and checksum, and the longest burst's preamble is 36 of
# 5,484 microseconds.
WIFI_SHARE = 52 / 56 * 64 / 72 * 1500 / 1534 * (1 - 36 / 5484)
# 5G NR: the prefix is 1 part in 15, and TS 38.306, 4.1.2, allows 8% for reference signals and
# control in the uplink below 7 GHz. The downlink has 14%.
NR_SHARE = 14 / 15 * (1 - 0.08)
# Each standard's best scheme for some bits a symbol, and its codewords in 1,500 bytes.
STANDARDS = [
    ("802.11n", WIFI_SHARE, 1, "qpsk", "wifi-1944-12", 13),
    ("802.11n", WIFI_SHARE, 2, "qam16", "wifi-1944-12", 13),
    ("802.11n", WIFI_SHARE, 4, "qam64", "wifi-1944-23", 10),
    ("5G NR", NR_SHARE, 1, "qpsk", "nr-12032-24064", 1),
    ("5G NR", NR_SHARE, 2, "qam16", "nr-12032-24064", 1),
    ("5G NR", NR_SHARE, 4, "qam64", "nr-12032-18048", 1),
    ("5G NR", NR_SHARE, 6, "qam256", "nr-12032-16040", 1),
]


def send(program: str, flags: list[str], snr_db: float, frames: int) -> dict[str, float]:
    command = [program, "loopback", *RADIOS, *flags, f"--snr={snr_db}", f"--frames={frames}"]
    done = subprocess.run([*command, "--json"], capture_output=True, text=True, check=False)
    if not done.stdout:
        sys.exit(f"{' '.join(command)} failed: {done.stderr}")
    result: dict[str, float] = json.loads(done.stdout)
    return result


def threshold_db(program: str, flags: list[str], first_db: float) -> float:
    """Steps up from an SNR that is too low, and interpolates the logarithm of the lost share."""

    def excess(snr_db: float, frames: int) -> float:
        result = send(program, flags, snr_db, frames)
        return math.log(max(frames - result["frames_delivered"], 0.5) / frames / TARGET)

    snr_db = first_db
    while excess(snr_db + STEP_DB, FRAMES // 20) > math.log(6):
        snr_db += STEP_DB
    before = excess(snr_db, FRAMES)
    while (after := excess(snr_db + STEP_DB, FRAMES)) > 0:
        snr_db, before = snr_db + STEP_DB, after
    return snr_db + STEP_DB * before / (before - after)


def shannon_db(bits: float) -> float:
    return 10 * math.log10(2**bits - 1)


def standards(program: str) -> None:
    print("Standard  bits   Es/N0  bits in the band  with everything counted")
    for name, share, bits, modem, code, codewords in STANDARDS:
        target = 1 - (1 - TARGET) ** (1 / codewords)
        flags = [f"--modem={modem}", f"--code={code}", f"--target-bler={target}", "--json"]
        done = subprocess.run([program, "sim", *flags], capture_output=True, check=True)
        snr_db, net = json.loads(done.stdout)["target"]["snr_db"], share * bits
        print(f"{name:8} {bits:5} {snr_db:7.2f} {net:17.3f} {snr_db - shannon_db(net):24.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program", metavar="MYNAH")
    parser.add_argument("--efficiency", type=float, nargs="+", default=[0.25, 1, 2, 4, 6, 8, 10])
    parser.add_argument("--frame-version", default="3")
    parser.add_argument("--standards", action="store_true", help="802.11n and 5G NR instead")
    args = parser.parse_args()
    if args.standards:
        standards(args.program)
        return
    print("    B   Es/N0  on the data cells  bits in the band  with everything counted")
    for bits in args.efficiency:
        flags = [f"--efficiency={bits}", f"--frame-version={args.frame_version}"]
        clean = send(args.program, flags, 50, FRAMES)
        net = 8 * clean["bytes_delivered"] / (BAND * clean["samples"])
        snr_db = threshold_db(args.program, flags, shannon_db(bits) + 0.2)
        gaps = [snr_db - shannon_db(own) for own in (bits, net)]
        print(f"{bits:5} {snr_db:7.2f} {gaps[0]:18.2f} {net:17.3f} {gaps[1]:24.2f}", flush=True)


if __name__ == "__main__":
    main()
