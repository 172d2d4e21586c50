"""Xiang et al.: the unity-rate code."""

from .lab import Lab, Row

CODE = "--code rsc-urc-960 --iterations 64"
FEW = "--errors 20 --max-blocks 1k"
TABLE_3 = {
    "awgn": {"urc3": 6.94, "psk8": 7.37, "urc5": 11.86, "qam32": 12.40},
    "rayleigh": {"urc3": 10.11, "psk8": 10.69, "urc5": 14.96, "qam32": 15.77},
}


def analysis(lab: Lab) -> None:
    """Figs. 4 to 10."""
    for channel in TABLE_3:
        for modem in ("urc3", "psk8", "qam8", "urc4", "psk16", "qam16"):
            flags = f"capacity --modem {modem} --channel {channel} --snr -5:5:25"
            lab.analyze(f"xiang-capacity-{channel}-{modem}", flags)
    for bits, baseline in ((3, "psk8"), (4, "qam16"), (5, "qam32")):
        lab.analyze(f"xiang-exit-{baseline}", f"exit --modem {baseline} {CODE} --snr {2 * bits}")
        for snr_db in range(2 * bits - 2, 2 * bits + 3, 2):
            flags = f"exit --modem urc{bits} {CODE} --snr {snr_db}"
            lab.analyze(f"xiang-exit-urc{bits}-{snr_db}", flags)
    for modem in ("urc3", "qam8"):
        lab.run(f"models export {modem} --plot xiang-fig10-{modem}.svg")


def iterations_and_lengths(lab: Lab) -> None:
    """Figs. 11 to 15."""
    for bits in (3, 4, 5):
        common = f"--modem urc{bits} --snr {2 * bits - 2}:1:{2 * bits + 6} {FEW}"
        curves = {f"T = {t}": f"--code rsc-urc-960 --iterations {t}" for t in (16, 32, 64)}
        curves["no URC"] = "--code rsc-960"
        for channel in TABLE_3:
            title = f"{2**bits} points on {channel}: bit errors"
            name = f"xiang-iterations-{channel}-{bits}"
            lab.figure(name, title, f"{common} --channel {channel}", curves)
        curves = {f"N = {n}": f"--code rsc-urc-{n} --iterations 64" for n in (240, 480, 720, 960)}
        lab.figure(f"xiang-fig15-{bits}", f"{2**bits} points: bit errors", common, curves)


def reproduce(lab: Lab) -> list[Row]:
    analysis(lab)
    iterations_and_lengths(lab)
    rows = []
    for (channel, table), sweep in zip(TABLE_3.items(), ("4:0.5:12", "6:0.5:15"), strict=True):
        common = f"{CODE} --channel {channel}"
        curves = {modem: f"--modem {modem}" for modem in [*table, "qam8", "psk16"]}
        title = f"RSC with a unity-rate code on {channel}: bit errors"
        lab.figure(f"xiang-{channel}", title, f"{common} --snr {sweep} {FEW}", curves)
        for modem, theirs in table.items():
            ours = lab.needs(f"{common} --modem {modem} --target-ber 1e-5 --errors 10", "snr_db")
            rows.append((f"Es/N0 for BER 1e-5 with {modem} on {channel}, dB", theirs, ours))
    return rows
