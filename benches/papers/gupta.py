"""Gupta and Sellathurai (2021): one-way relays."""

from .lab import Lab, Row

FADING = "--code none --relay --channel block-rayleigh"
SWEEP = f"{FADING} --errors 2k --max-blocks 30k --ebn0 0:6:36"
# The paper's own procedure, with each of its variants.
BLIND = "relay --blind --search-steps 0 --steps 2k"
VARIANTS = {
    "bit-wise": "",
    "with RTN": "--rtn",
    "symbol-wise": "--symbol-wise",
    "network at the relay": "--symbol-wise --relay-network",
}


def on_awgn(lab: Lab) -> None:
    """Figs. 5 and 6."""
    curves = {"QPSK": "--modem qpsk"}
    for length in (1, 2, 4):
        for kind, flag in (("bit-wise", ""), ("symbol-wise", "--symbol-wise")):
            size = f"--bits {2 * length} --length {length} --channel awgn"
            name = f"{kind}-{length}"
            model, _ = lab.train(name, f"relay {size} --search-steps 0 --steps 400 {flag}")
            flags = f"packing --modem {model} --relay --demapper network"
            lab.analyze(f"gupta-fig6-{name}", flags)
            if length == 1:
                curves[kind] = f"--modem {model} --demapper network"
    common = "--code none --relay --ebn0 0:2:12 --max-blocks 30k"
    lab.figure("gupta-fig5", "2 bits through a relay: bit errors", common, curves)


def variants(lab: Lab) -> list[Row]:
    """Fig. 7c, and Tables 8 to 11."""
    trained = {
        what: lab.train(what.replace(" ", "-"), f"{BLIND} {flags}")
        for what, flags in VARIANTS.items()
    }
    models = {what: model for what, (model, _) in trained.items()}
    curves = {
        what: f"--modem {m} --demapper network --gain-rule fixed" for what, m in models.items()
    }
    curves["bit-wise, normalised"] = curves["bit-wise"].replace("fixed", "normalized")
    lab.figure("gupta-fig7c", "Blind, by the paper's procedure: bit errors", SWEEP, curves)
    lab.table(
        "gupta-table10-11",
        [["model", "training, s", "parameters"]]
        + [[what, said["seconds"], said["parameters"]] for what, (_, said) in trained.items()],
    )
    shipped = ("relay-7-8", "relay-7-8-blind", "hamming7-qpsk", "hamming7-dqpsk")
    least = lab.packings("gupta-table8-9", models | {name: name for name in shipped})
    needs = {
        what: lab.needs(f"{FADING} --errors 3k --target-ber 1e-2 {curves[what]}") for what in curves
    }
    lab.table("gupta-fig7c-needs", [["model", "Eb/N0 for BER 1e-2, dB"], *needs.items()])
    return [
        ("Minimum distance with channel knowledge", 1.8, least["relay-7-8"]),
        ("Minimum distance, blind", 1.32, least["relay-7-8-blind"]),
        ("Minimum distance with a network at the relay", 0.9, least["network at the relay"]),
        ("Gain of the RTN, dB", 0, needs["bit-wise"] - needs["with RTN"]),
    ]


def reproduce(lab: Lab) -> list[Row]:
    on_awgn(lab)
    lab.analyze("gupta-fig8", "packing --modem relay-7-8-blind --snr 0")
    curves = {
        "learned": "--modem relay-7-8",
        "Hamming": "--modem hamming7-qpsk --demapper hard",
        "blind, learned": "--modem relay-7-8-blind --gain-rule fixed",
        "blind, Hamming": "--modem hamming7-dqpsk --demapper hard --gain-rule fixed",
        "blind, learned, normalised": "--modem relay-7-8-blind --gain-rule normalized",
        "blind, learned, statistical": "--modem relay-7-8-blind --gain-rule statistical",
    }
    lab.figure("gupta", "Through a fading relay: bit errors", SWEEP, curves)
    needs = [lab.needs(f"{FADING} --errors 10k --target-ber 1e-2 {f}") for f in curves.values()]
    return [
        ("Gain over Hamming with channel knowledge, dB", 3, needs[1] - needs[0]),
        ("Gain, blind, dB", 3.5, needs[3] - needs[2]),
        ("Gain, blind with a normalising relay, dB", 8.5, needs[3] - needs[4]),
        *variants(lab),
    ]
