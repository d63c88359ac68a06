"""Reproduce the tables and figures of the pyDOF paper.

    python scripts/reproduce_paper.py [FOLDER] [--write]

The "paper" columns are quoted from Nikolaou, Domingo, Vervisch and Drikakis, "pyDOF: a Python
library for the design of discrete forward and inverse filters".
"""

import argparse
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from reporting import DOCS, publish, table
from scipy import signal
from skimage import data

import dofield
from dofield import Band, Sharp, Stencil

PI = math.pi
KH, FINE = np.linspace(0, PI, 512), np.linspace(0, PI, 100_001)
LOW_PASS, MULTI_BAND = Sharp(PI / 2), Sharp(np.array([3, 5, 11, 13]) * PI / 16, passes_zero=False)
REACHABLE_RIPPLE = 6.5e-4


class Case(NamedTuple):
    name: str
    target: Sharp
    half: int
    transition: float
    ripple: float
    paper: tuple[float, float, float, float]  # Kaiser, Parks–McClellan, least squares, pyDOF.

    def bands(self) -> list[tuple[float, float, float]]:
        gap = self.transition / 2
        ends = [0, *(edge + side for edge in self.target.edges for side in (-gap, gap)), PI]
        return [
            (a, b, float(self.target((a + b) / 2)))
            for a, b in zip(ends[::2], ends[1::2], strict=True)
        ]

    def design(self, ripple: float, enforce: str) -> Stencil | None:
        bounds = [Band(a, b, level - ripple, level + ripple) for a, b, level in self.bands()]
        zeros = [PI] if self.target.passes_zero else [0, PI]
        try:
            return dofield.design_forward(
                self.target, half_width=self.half, bounds=bounds, fix_zero=zeros, enforce=enforce
            )
        except dofield.InfeasibleDesign as refusal:
            print(f"{self.name}, enforce={enforce}: {str(refusal).splitlines()[1]}")
            return None

    def methods(self) -> dict[str, Stencil | None]:
        points, bands = 2 * self.half + 1, np.array(self.bands())
        kaiser = signal.firwin(
            points,
            self.target.edges,
            width=self.transition,
            pass_zero=self.target.passes_zero,
            fs=2 * PI,
        )
        remez = signal.remez(points, bands[:, :2].ravel(), bands[:, 2], fs=2 * PI)
        self.design(self.ripple, "everywhere")
        return {
            "Kaiser": Stencil(kaiser[self.half :]),
            "Parks–McClellan": Stencil(remez[self.half :]),
            "least squares": dofield.design_forward(self.target, half_width=self.half, fix_one=()),
            "bounds at the samples": self.design(self.ripple, "samples"),
            "bounds everywhere": self.design(REACHABLE_RIPPLE, "everywhere"),
        }


CASES = [
    Case("low-pass 73", LOW_PASS, 36, 0.1 * PI, 5e-4, (4.9091e-3, 4.7680e-3, 2.7969e-3, 4.8019e-3)),
    Case(
        "low-pass 145", LOW_PASS, 72, 0.05 * PI, 5e-4, (2.4460e-3, 2.3643e-3, 1.3816e-3, 2.3999e-3)
    ),
    Case(
        "multi-band 73",
        MULTI_BAND,
        36,
        0.1 * PI,
        3e-4,
        (1.9682e-2, 1.9425e-2, 1.1181e-2, 1.9349e-2),
    ),
    Case(
        "multi-band 145",
        MULTI_BAND,
        72,
        0.05 * PI,
        5e-4,
        (9.8094e-3, 9.4267e-3, 5.2250e-3, 9.6516e-3),
    ),
]
# The paper's overshoots in per cent, in the order of `Case.paper`.
OVERSHOOTS = [
    (0.1204, 0.0632, 8.9986, 0.05),
    (0.1139, 0.0595, 9.0177, 0.05),
    (-0.0002, 0.0316, 7.501, 0.03),
    (0.1825, 0.058, 8.5055, 0.05),
]
# Order: the paper's half-width, error and overshoot in per cent.
INVERSES = {50: (9, 7.8086e-6, 0.119), 500: (14, 3.8127e-6, 0.256), 5000: (26, 6.4389e-6, 0.747)}


def sharp_filters(folder: Path) -> tuple[str, Stencil]:
    figure, rows, kept = Figure(figsize=(11, 10), layout="constrained"), [], {}
    for case, overshoots, (linear, decibels) in zip(
        CASES, OVERSHOOTS, figure.subplots(4, 2), strict=True
    ):
        kept[case.name] = case.methods()
        for index, (method, stencil) in enumerate(kept[case.name].items()):
            quoted = (
                [f"{case.paper[index]:.4e}", f"{overshoots[index]:.4f}"] if index < 4 else ["", ""]
            )
            ours = ["infeasible", "", ""]
            if stencil is not None:
                sampled, fine = stencil.response(KH), stencil.response(FINE)
                ripple = max(
                    np.abs(fine[(a <= FINE) & (b >= FINE)] - level).max()
                    for a, b, level in case.bands()
                )
                ours = [
                    f"{np.mean((sampled - case.target(KH)) ** 2):.4e}",
                    f"{100 * (sampled.max() - 1):.4f}",
                    f"{ripple:.2e}",
                ]
                style = {"color": f"C{index}", "linewidth": 0.9, "label": method}
                linear.plot(FINE[::25] / PI, fine[::25], **style)
                decibels.plot(FINE[::25] / PI, 20 * np.log10(np.abs(fine[::25]) + 1e-9), **style)
            rows.append(
                [case.name * (index == 0), method, quoted[0], ours[0], quoted[1], *ours[1:]]
            )
        linear.set(title=case.name, ylabel="response", xlabel="kh / π")
        decibels.set(ylim=(-100, 5), ylabel="dB", xlabel="kh / π")
    figure.legend(*linear.get_legend_handles_labels(), loc="outside upper center", ncols=5)
    figure.savefig(folder / "paper-sharp.png", dpi=80)
    header = [
        "case",
        "method",
        "error: paper",
        "here",
        "overshoot, %: paper",
        "here",
        "true ripple",
    ]
    return table(header, rows), kept["low-pass 145"]["bounds everywhere"]


def gaussian_inverses(folder: Path, low_pass: Stencil) -> str:
    forward, rows = dofield.design_forward(dofield.Gaussian(4)), []
    figure = Figure(figsize=(11, 6), layout="constrained")
    panels = figure.subplot_mosaic("aabbcc;dddeee")
    for (order, (half, *quoted)), key in zip(INVERSES.items(), "abc", strict=True):
        same, shortest = (
            dofield.design_inverse(
                forward, order, half_width=m, monotone="increasing", max_gain=math.inf
            )
            for m in (half, None)
        )
        g, v = forward.response(KH), shortest.response(KH)
        overshoot = 100 * ((same.response(KH) * g).max() - 1)
        rows.append(
            [
                order,
                half,
                f"{quoted[0]:.2e}",
                f"{same.error:.2e}",
                quoted[1],
                f"{overshoot:.3f}",
                shortest.half_width,
                f"{shortest.error:.2e}",
            ]
        )
        for label, values in {"G": g, "V / max V": v / v.max(), "V·G": v * g}.items():
            panels[key].plot(KH / PI, values, label=label)
        panels[key].plot(KH / PI, 1 - (1 - g) ** (order + 1), "k:", label="Q")
        panels[key].set(title=f"Gaussian, width 4, N = {order}", xlabel="kh / π")
    panels["a"].legend()

    at = np.arange(512)
    wave = 1 + sum(np.cos(2 * PI * cycles * at / 512) for cycles in (1, 192, 256))
    filtered = dofield.filter_field(wave, forward)
    panels["d"].plot(at, wave, color="0.8", linewidth=0.6, label="test signal")
    panels["d"].plot(at, dofield.filter_field(wave, low_pass), label="low-pass, 145 points")
    panels["e"].plot(at[:40], wave[:40], color="0.6", label="test signal")
    panels["e"].plot(at[:40], filtered[:40], label="Gaussian")
    panels["e"].plot(
        at[:40],
        dofield.filter_field(filtered, shortest)[:40],
        "o",
        fillstyle="none",
        label="reconstructed, N = 5000",
    )
    for key in "de":
        panels[key].set(xlabel="point", ylim=(-2.2, 5.5))
        panels[key].legend(ncols=3, fontsize=8, loc="upper center")
    figure.savefig(folder / "paper-gaussian.png", dpi=80)
    header = [
        "N",
        "paper's M",
        "error: paper",
        "here",
        "overshoot, %: paper",
        "here",
        "shortest M",
        "its error",
    ]
    summary = f"The forward stencil has M = {forward.half_width} and error {forward.error:.4e}."
    return f"{summary}\n\n{table(header, rows)}"


def synthetic_flame(size: int = 384) -> np.ndarray:
    """A wrinkled V with a 7:1 jump in density. It only looks like a flame."""
    k = np.hypot(*np.meshgrid(*[np.fft.fftfreq(size, 1 / size)] * 2))
    noise = np.fft.fft2(np.random.default_rng(3).normal(size=k.shape))
    wrinkles = np.fft.ifft2(noise * (k > 3) * (1 + k) ** -1.4 * np.exp(-((k / 35) ** 2))).real
    height, across = np.mgrid[1 : 0 : size * 1j, -0.5 : 0.5 : size * 1j]
    inside = 0.33 * (height - 0.1) - np.abs(across) + 0.06 * height * wrinkles / wrinkles.std()
    return 1 / (1 + 6 * (1 + np.tanh(inside * size / 2)) / 2)


def implicit_filter(folder: Path) -> str:
    forward = dofield.design_forward(dofield.Implicit(-0.49), tol=1e-8, fix_zero=[PI])
    inverse = dofield.design_inverse(forward, 50, monotone="increasing")
    dofield.Design(forward, inverse).plot(folder / "paper-implicit.png")
    fields = {
        "synthetic density": synthetic_flame(),
        "camera": data.camera(),
        "coins": data.coins(),
    }
    figure = Figure(figsize=(8, 7.6), layout="constrained")
    for (name, field), panels in zip(fields.items(), figure.subplots(3, 3), strict=True):
        filtered = dofield.filter_field(field, forward, boundary="reflect")
        stages = {
            name: field,
            "filtered": filtered,
            "reconstructed": dofield.filter_field(filtered, inverse, boundary="reflect"),
        }
        for panel, (title, values) in zip(panels, stages.items(), strict=True):
            panel.imshow(
                values,
                "inferno_r" if "density" in name else "gray",
                vmin=field.min(),
                vmax=field.max(),
            )
            panel.set(title=title, xticks=[], yticks=[])
    figure.savefig(folder / "paper-fields.png", dpi=80)
    return (
        f"The forward stencil has M = {forward.half_width} ({forward.weights.size} points) and "
        f"error {forward.error:.2e}. "
        f"Its inverse has M = {inverse.half_width} and error {inverse.error:.2e}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument(
        "folder", nargs="?", default="out", type=Path, help="for the figures (default: out)"
    )
    parser.add_argument(
        "--write", action="store_true", help="update docs/method.md and its figures instead"
    )
    arguments = parser.parse_args()
    folder = DOCS if arguments.write else arguments.folder
    folder.mkdir(parents=True, exist_ok=True)
    text, low_pass = sharp_filters(folder)
    results = {
        "sharp": text,
        "gaussian": gaussian_inverses(folder, low_pass),
        "implicit": implicit_filter(folder),
    }
    for name, text in results.items():
        publish("method.md", name, text, arguments.write)


if __name__ == "__main__":
    main()
