"""Matsumine, Koike-Akino and Wang (2019): two-way relays."""

from .lab import Lab, Row

COMMON = "--two-way --snr 0:5:25 --max-blocks 400 --channel"
TRAINING = "two-way --steps 1k"


def reproduce(lab: Lab) -> list[Row]:
    def trained(bits: int, channel: str, knowledge: str, snrs: str) -> str:
        flags = f"--bits {bits} --channel {channel} --knowledge {knowledge} --snr {snrs}"
        return "--modem " + lab.train(f"{knowledge}-{bits}-{channel}", f"{TRAINING} {flags}")[0]

    def figure(number: int, channel: str, curves: dict[str, str]) -> dict[str, list[float]]:
        name, title = f"matsumine-fig{number}", f"Two-way relaying on {channel}"
        results = lab.figure(name, title, f"{COMMON} {channel}", curves)
        rates = ([point["sum_rate"] for point in result["points"]] for result in results)
        return dict(zip(curves, rates, strict=True))

    on_awgn = {}
    for number, bits, qam, snrs in ((3, 2, "qpsk", "0,5"), (5, 4, "qam16", "0:5:15")):
        curves = {
            "learned": f"--modem two-way{bits}",
            "ideal": trained(bits, "awgn", "ideal", snrs),
            "AF": f"--modem {qam}",
        }
        on_awgn[bits] = figure(number, "awgn", curves)
        for what in ("learned", "ideal"):
            plot = f"--relay-plot matsumine-fig{number + 1}-{what}.svg"
            lab.run(f"sim --two-way --snr {snrs} --max-blocks 10 {curves[what]} {plot}")
    curves = {
        "learned": "--modem two-way2",
        "ideal": trained(2, "rayleigh", "ideal", "0,10,20"),
        "no CSI": trained(2, "rayleigh", "none", "0,10,20"),
        "AF": "--modem qpsk",
        "XOR": "--modem qpsk --forwarding xor",
    }
    fading = figure(7, "rayleigh", curves)
    return [
        ("Gain over AF at 0 dB, bit/s/Hz", 1, on_awgn[2]["learned"][0] - on_awgn[2]["AF"][0]),
        ("Highest sum rate with no channel knowledge, bit/s/Hz", 2, max(fading["no CSI"])),
    ]
