"""Draws the manual's pictures into docs/figures. The signals are synthetic, and the wiring is the firmware's own."""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch, Polygon
from numpy.typing import NDArray
from scipy import signal

import patchecg
from patchecg_device.drivers.wiring import pins_for
from patchecg_sim import Patient, run_device

Signal = NDArray[np.float64]

FS = 250
SHOWN_S = (24, 30)
INK, FAINT, MARK = "#14213d", "#9aa0a6", "#c1121f"
WIRE_COLOURS = ("#1d70b8", "#2a9d4a", "#e08700", "#8e44ad", "#008c8c", "#8a5a2b")

# A Pico's pins 1 to 40, counted anticlockwise from the USB socket. A number is a GPIO.
PICO = (
    *(0, 1, "GND", 2, 3, 4, 5, "GND", 6, 7, 8, 9, "GND", 10, 11, 12, 13, "GND", 14, 15),
    *(16, 17, "GND", 18, 19, 20, 21, "GND", 22, "RUN", 26, 27, "AGND", 28, "VREF", "3V3", "EN", "GND", "VSYS", "VBUS"),
)


def wires(front_end: str) -> dict[str, int]:
    """Return the Pico's physical pin for each pad of a breakout."""
    gpio = pins_for({}, "rp2")
    if front_end == "AD8232":
        plus, minus = gpio["lead_off"]
        pads = {"3.3V": "3V3", "GND": "AGND", "OUTPUT": gpio["adc"][0], "LO−": minus, "LO+": plus}
        return {pad: PICO.index(name) + 1 for pad, name in pads.items()}
    names = {"RESET": "reset", "DRDY": "drdy", "MOSI": "mosi", "SCK": "sck", "CS": "cs", "MISO": "miso"}
    return {pad: PICO.index(gpio[name]) + 1 for pad, name in names.items()} | {"GND, START": 23}


def place(pin: int) -> tuple[float, float]:
    return (0.0, 20.0 - pin) if pin <= 20 else (7.0, pin - 21.0)


def box(axes: Axes, corner: tuple[float, float], size: tuple[float, float], colour: str, title: str) -> None:
    axes.add_patch(FancyBboxPatch(corner, *size, boxstyle="round,pad=0.2", facecolor=colour, edgecolor=INK))
    axes.text(corner[0] + size[0] / 2, corner[1] + size[1] + 0.6, title, ha="center", weight="bold")


def wiring(front_end: str, note: str) -> Figure:
    figure = Figure(figsize=(7.5, 6.2), layout="constrained")
    axes, pads = figure.add_subplot(xlim=(-4, 24), ylim=(-5.5, 22), aspect="equal"), wires(front_end)
    axes.set_axis_off()
    box(axes, (-0.3, -0.6), (7.6, 20.4), "#e3f1e3", "Pico, from above, USB at the top")
    for pin, name in enumerate(PICO, 1):
        (x, y), used = place(pin), pin in pads.values()
        axes.plot(x, y, "o", color=INK if used else FAINT, markersize=5, zorder=3)
        label = (f"GP{name}" if isinstance(name, int) else str(name)) + (f" ({pin})" if used else "")
        side = "right" if x else "left"
        axes.text(x + (-0.4 if x else 0.4), y, label, ha=side, va="center", size=7, color=INK if used else FAINT)
    rows, colours = [], iter(WIRE_COLOURS)
    for pad, pin in pads.items():
        (x, y), colour = place(pin), "black" if "GND" in pad else MARK if pad == "3.3V" else next(colours)
        turn = 0.8 * (21 - pin)  # a wire from the left side goes round the bottom
        path = [(x, y), (15, y)] if x else [(x, y), (-turn, y), (-turn, -0.8 - turn), (15, -0.8 - turn)]
        axes.plot(*zip(*path, strict=True), color=colour, linewidth=2)
        axes.text(15.4, path[-1][1], pad, va="center", size=8)
        rows.append(path[-1][1])
    box(axes, (15, min(rows) - 0.6), (7, max(rows) - min(rows) + 1.2), "#fbe9e7", f"{front_end} breakout")
    axes.text(-3, -5, note, size=8)
    return figure


def electrodes() -> Figure:
    figure = Figure(figsize=(4.6, 4), layout="constrained")
    axes = figure.add_subplot(xlim=(-6, 6), ylim=(-0.6, 10), aspect="equal")
    axes.set_axis_off()
    half = np.array([(0.9, 9.8), (1, 8.8), (3.6, 8), (4.5, 7), (4.9, 3), (3.9, 3), (3.2, 6), (2.7, 2.5), (3, 0.4)])
    axes.add_patch(Polygon([*half, *half[::-1] * (-1, 1)], facecolor="#f4ece4", edgecolor=FAINT))
    for side in (-1, 1):
        axes.plot(side * np.array([0.4, 2.8]), [8.1, 7.9], side * np.array([0.2, 1.2, 2.6]), [4.6, 3.4, 3], color=FAINT)
    for name, x, y, fill in (("RA", -2, 7.1, MARK), ("LA", 2, 3.6, MARK), ("RL", -2, 3.6, INK), ("or LA", 2, 7.1, "w")):
        axes.plot(x, y, "o", markersize=14, markerfacecolor=fill, markeredgecolor=INK)
        axes.text(x, y - 1.1, name, ha="center", weight="bold")
    axes.text(0, -0.5, "Seen from the front: the wearer's right is on your left.", ha="center", size=8)
    return figure


def stacked(traces: dict[str, Signal], unit: str = "mV", beats: NDArray[np.int64] | None = None) -> Figure:
    """Draw each trace under the last, at one scale. Beats are marked on the lowest."""
    figure = Figure(figsize=(8, 0.4 + 1.35 * len(traces)), layout="constrained")
    shown = np.arange(SHOWN_S[0] * FS, SHOWN_S[1] * FS)
    for axes, (title, x) in zip(figure.subplots(len(traces), sharex=True, sharey=True), traces.items(), strict=True):
        axes.plot(shown / FS - SHOWN_S[0], x[shown], color=INK, linewidth=0.8)
        axes.set_title(title, loc="left", size=10)
        axes.set(ylabel=unit, xlim=(0, SHOWN_S[1] - SHOWN_S[0]))
        axes.spines[["top", "right"]].set_visible(False)
    if beats is not None:
        axes.plot(beats / FS - SHOWN_S[0], x[beats], ".", color=MARK)
    axes.set_xlabel("seconds (synthetic signal)")
    return figure


def noise(rms: float, low_hz: float, high_hz: float) -> Signal:
    white = np.random.default_rng(2).standard_normal(60 * FS)
    x = signal.sosfilt(signal.butter(2, (low_hz, high_hz), "band", fs=FS, output="sos"), white)
    return rms * x / x.std()


def signals() -> Iterator[tuple[str, Figure]]:
    patient = partial(Patient, seconds=60)
    ecg, time_s, motion = patient().ecg, np.arange(60 * FS) / FS, noise(0.25, 0.8, 5)
    hum, odd = patient(hum_mv=0.2).ecg, patient(ectopic_share=0.12, seed=1).ecg
    loose = np.where((time_s > 26) & (time_s < 29), np.clip(12 * noise(0.25, 0.3, 3) + 3 * (hum - ecg), -1.4, 1.4), ecg)
    titles = "A good trace", "Mains hum: a thick line", "A loose lead: jumps between the rails", "RA and LA swapped"
    yield "traces", stacked(dict(zip(titles, (ecg, hum, loose, -ecg), strict=True)))
    swaying = odd + noise(0.5, 0.1, 0.35)
    yield "lms", stacked({"With wander": swaying, "After the board's LMS cascade": run_device(swaying, FS).clean})
    yield "baseline", stacked({"With wander": swaying, "After remove_baseline": patchecg.remove_baseline(swaying, FS)})
    bent = ecg + 0.4 * np.tanh(4 * motion) + np.abs(motion) - 0.2
    cancelled = run_device(bent, FS, reference=motion).clean
    yield "rbf", stacked({"With noise made from a reference": bent, "After the board's RBF canceller": cancelled})
    tense = odd + noise(0.035, 15, 110)
    yield "emd", stacked({"With muscle noise": tense, "After emd_denoise": patchecg.emd_denoise(tense, FS)})
    leads = ecg + motion, patient(qrs_mv=-0.7, t_wave=-0.5).ecg + 0.8 * motion
    recording = patchecg.Recording(tuple(patchecg.Channel(f"Lead {n}", x, FS) for n, x in enumerate(leads, 1)))
    unmixed = np.asarray(patchecg.clean(recording, skip=["baseline", "emd"]).ecg)
    yield (
        "ica",
        stacked({"Lead 1, with motion": leads[0], "Lead 2, with it too": leads[1], "Lead 1 after ICA": unmixed}),
    )
    eeg = noise(15, 1, 12) + 80 * ecg
    repaired = patchecg.remove_heartbeat(eeg, ecg, FS)
    yield "ar", stacked({"An EEG with the heartbeat in it": eeg, "After remove_heartbeat": repaired}, "µV")
    moving = odd + 0.5 * motion * (time_s > 26)
    cleaned = patchecg.clean(patchecg.Recording((patchecg.Channel("ECG", moving, FS),)))
    figure = stacked(
        {"Motion begins": moving, "After clean: shaded where smoothed": np.asarray(cleaned.ecg)}, beats=cleaned.beats
    )
    for span in cleaned.spans:
        if span.kind == "smoothed":
            figure.axes[-1].axvspan(span.start_s - SHOWN_S[0], span.stop_s - SHOWN_S[0], color="#fdf0c8", zorder=0)
    yield "smoothing", figure


DRAWINGS: dict[str, Callable[[], Figure]] = {
    "wiring-ad8232": partial(wiring, "AD8232", "Leave SDN open. The pads of your breakout may be in another order."),
    "wiring-ads1292r": partial(
        wiring, "ADS1292R", "Power the breakout as its maker says. Check first that DRDY and MISO are not above 3.3 V."
    ),
    "electrodes": electrodes,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path(__file__).parents[1] / "docs" / "figures")
    folder = parser.parse_args().folder
    folder.mkdir(exist_ok=True)
    for name, figure in (*((name, draw()) for name, draw in DRAWINGS.items()), *signals()):
        figure.savefig(folder / f"{name}.png", dpi=100, metadata={"Software": None})


if __name__ == "__main__":
    main()
