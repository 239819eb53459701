"""Pass OFDM recordings through a random and a designed surface, and plot what each UE receives.

python examples/constellations.py runs/constellations
"""

import sys
from pathlib import Path

import numpy as np
import sigmf
from matplotlib.figure import Figure

import risemu
from channel_emulator.radio.ofdm import FFT_SIZE, PREFIX, SUBCARRIERS
from risemu.presets import load_preset

SURFACES = {"random": "random_ris", "designed": "joint"}
SYMBOL = PREFIX + FFT_SIZE
SHOWN_POINTS = 4000


def demodulate(recording, first_symbol, delay_samples=0):
    """The value on each subcarrier, shape (OFDM symbols, subcarriers)."""
    samples = recording.read_samples(first_symbol * SYMBOL + delay_samples)
    symbols = samples[: len(samples) // SYMBOL * SYMBOL].reshape(-1, SYMBOL)
    return np.fft.fft(symbols[:, PREFIX:])[:, SUBCARRIERS]


def equalised(folder, ue, delay_samples):
    """A UE's symbols and their SINR in dB, from the moment when the last design took effect."""
    layer, output = (sigmf.fromfile(folder / f"{name}{ue}") for name in ("layer", "ue"))
    first = output.get_annotations()[-1]["core:sample_start"] // SYMBOL + 1
    received = demodulate(output, first, delay_samples)
    sent = demodulate(layer, first)[: len(received)]
    sent /= np.sqrt(np.mean(abs(sent) ** 2))
    gains = np.vecdot(sent, received, axis=0) / np.vecdot(sent, sent, axis=0)
    symbols = received / gains
    return symbols.ravel(), -10 * np.log10(np.mean(abs(symbols - sent) ** 2))


def main(out):
    figure = Figure(figsize=(9, 6.2), layout="constrained")
    rows = figure.subplots(len(SURFACES), 3, sharex=True, sharey=True)
    for row, (surface, scheme) in zip(rows, SURFACES.items(), strict=True):
        scenario = load_preset("recording", {"optimizer.scheme": scheme})
        summary = risemu.run(scenario, out=out / surface, overwrite=True)
        for ue, axes in enumerate(row):
            symbols, sinr_db = equalised(out / surface, ue, summary["radio"]["delay_samples"])
            print(f"{surface} surface, UE {ue}: {sinr_db:.1f} dB")
            shown = symbols[:SHOWN_POINTS]
            axes.plot(shown.real, shown.imag, ".", markersize=1.5)
            axes.set(xlim=(-1.6, 1.6), ylim=(-1.6, 1.6), aspect="equal")
            axes.set_title(f"{surface}, UE {ue}: {sinr_db:.1f} dB")
    figure.supxlabel("In phase")
    figure.supylabel("Quadrature")
    figure.savefig(out / "constellations.png", dpi=90)
    print(f"drew {out / 'constellations.png'}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "runs/constellations"))
