"""Cammerer et al. (2020): bit-wise autoencoders."""

from .lab import Lab, Row

BASELINES = {3: "psk8", 4: "qam16", 6: "qam64", 8: "qam256"}
SWEEPS = {3: "2:0.4:4", 4: "2.6:0.4:5", 6: "4.8:0.4:7.2", 8: "7.4:0.4:10.2"}
SHORT = "--code wifi-1296-12 --errors 20 --max-blocks 1k"


def shaping(lab: Lab) -> None:
    """Figs. 3, 4, 5 and 8."""
    for bits, baseline in BASELINES.items():
        iterative = f"idd{bits}" if bits > 3 else "learned3"
        curves = {
            baseline: f"--modem {baseline}",
            f"{baseline}, iterative": f"--modem {baseline} --idd",
            "learned": f"--modem learned{bits}",
            "learned, iterative": f"--modem {iterative} --idd",
        }
        title = f"{bits} bits a symbol: bit errors"
        lab.figure(f"cammerer-fig3-8-{bits}", title, f"{SHORT} --ebn0 {SWEEPS[bits]}", curves)
    shape = "shape --bits 4 --steps 3k"
    for snr_db in (2, 10):
        for name, flags in (("bits", ""), ("symbols", "--symbol-wise")):
            model, _ = lab.train(f"{name}-{snr_db}", f"{shape} --snr {snr_db} {flags}")
            lab.run(f"models export {model} --plot cammerer-fig4-{name}-{snr_db}.svg")
    curves = {"16-QAM": "--modem qam16", "bit-wise": "--modem learned4"}
    for labels in ("heuristic", "random"):
        model, _ = lab.train(labels, f"{shape} --symbol-wise --labels {labels}")
        curves[f"symbol-wise, {labels}"] = f"--modem {model}"
    lab.figure("cammerer-fig5", "Labels at 4 bits: bit errors", f"{SHORT} --ebn0 3:0.5:8", curves)


def steps(bits: int) -> dict[str, str]:
    return {
        f"{2**bits}-QAM": f"--modem qam{2**bits}",
        "learned": f"--modem learned{bits}",
        "and iterative": f"--modem idd{bits} --idd",
        "and a matched code": f"--modem idd{bits} --idd --code matched{bits}",
    }


def codes(lab: Lab) -> None:
    """Figs. 10, 11, 12 and 15a."""
    for modem in ("qam64", "idd6"):
        lab.analyze(f"cammerer-fig10-{modem}", f"exit --modem {modem} --idd --ebn0 5.5")
    matched = "exit --modem idd6 --code matched6 --idd --iterations 80 --ebn0 5.5"
    lab.analyze("cammerer-fig11", matched)
    for bits, sweep in ((6, "4.8:0.2:6.8"), (8, "7.2:0.2:9.8")):
        common = f"--iterations 80 --ebn0 {sweep} --errors 40 --max-blocks 8k"
        lab.figure(f"cammerer-{bits}", f"{bits} bits a symbol, rate 1/2, AWGN", common, steps(bits))
        common = f"--modem idd{bits} --idd --ebn0 {SWEEPS[bits]} {SHORT}"
        curves = {name: f"--demapper {name}" for name in ("network", "exact")}
        lab.figure(f"cammerer-fig15a-{bits}", "Demappers: bit errors", common, curves)


def on_the_air(lab: Lab) -> float:
    """Figs. 14 and 15b, on a simulated B210. Returns the gain at 8 bits."""
    link = "--role both --channel b210"
    for bits in (6, 8):
        model, result = lab.train(
            f"air{bits}", f"air {link} --modem random --bits {bits} --full --steps 200"
        )
        both = f"--modem {model} --baseline {model} --frames 50"
        lab.run(f"compare {link} {both} --report cammerer-fig15b-{bits}.html")
    return float(result["comparison"]["gain_db"])


def reproduce(lab: Lab) -> list[Row]:
    def needs(flags: str) -> float:
        return lab.needs(f"--iterations 80 --target-bler 1e-2 --errors 100 {flags}")

    shaping(lab)
    codes(lab)
    six, eight = ([needs(flags) for flags in steps(bits).values()] for bits in (6, 8))
    return [
        ("Gain of shaping at 3 bits, dB", 0.3, needs("--modem psk8") - needs("--modem learned3")),
        ("Gain of shaping at 8 bits, dB", 0.8, eight[0] - eight[1]),
        ("Gain of a matched code at 6 bits, dB", 0.1, six[2] - six[3]),
        ("Gain of a matched code at 8 bits, dB", 0.2, eight[2] - eight[3]),
        ("Gain of the whole procedure on the air, dB", 1.3, on_the_air(lab)),
    ]
