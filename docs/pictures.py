"""Redraw the manual's pictures from the code on its pages: python docs/pictures.py."""

import doctest
import io
import os
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

import ics

DOCS = Path(__file__).parent


def run(page: Path) -> dict[str, Any]:
    """Run a page's examples, and return the names that they define."""
    text = page.read_text(encoding="utf-8")
    test = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
    if doctest.DocTestRunner().run(test, clear_globs=False).failed:
        raise SystemExit(f"{page} does not print what it says, so its picture was not redrawn.")
    return test.globs


def save(figure: Figure, path: Path) -> None:
    """Write a figure as a PNG."""
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=130)
    with_palette(drawn).save(path)


def with_palette(file: Any) -> Image.Image:
    """Read a picture, and give it a palette, which makes a PNG far smaller than full colour."""
    return Image.open(file).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)


def photograph(page: ics.Report, path: Path) -> None:
    """Write the top of a page as Chromium shows it."""
    with tempfile.TemporaryDirectory() as folder:
        page.save(file := Path(folder, "page.html"))
        flags = ["--headless", "--hide-scrollbars", "--window-size=900,1176", "--no-first-run"]
        flags += ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        flags += [f"--user-data-dir={folder}", f"--screenshot={folder}/page.png"]
        if hasattr(os, "geteuid") and os.geteuid() == 0:
            # Without this, Chromium does not start for root.
            flags.append("--no-sandbox")
        subprocess.run(["chromium", *flags, file.as_uri()], check=True, capture_output=True)
        with_palette(f"{folder}/page.png").save(path)


def draw_cloud(ax: Axes, X: np.ndarray, colours: Any, title: str) -> None:
    """Draw rows of two columns, with the ellipses of cov and cov4."""
    ax.scatter(*X.T, s=6, c=colours, linewidths=0)
    angles = np.linspace(0, 2 * np.pi, 200)
    circle = 2.5 * np.array([np.cos(angles), np.sin(angles)])
    for name, style in ("cov", "C0-"), ("cov4", "C1--"):
        outline = np.linalg.cholesky(ics.scatter(name)(X).matrix) @ circle
        ax.plot(*(outline + X.mean(axis=0)[:, None]), style, label=name)
    ax.set(title=title, xticks=[], yticks=[])
    ax.set_aspect("equal", adjustable="datalim")


def idea() -> Figure:
    """Two scatters on a normal cloud, on one with outliers, and in invariant coordinates."""
    hidden = np.random.default_rng(0).normal(size=(600, 2))
    mixing = np.array([[1, 1], [-0.22, 0.22]])
    moved = hidden.copy()
    moved[:15] = moved[:15] * 0.4 + [0, 6.5]
    colours = ["C3"] * 15 + ["0.6"] * 585
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    normal, odd, fitted = figure.subplots(1, 3)
    draw_cloud(normal, hidden @ mixing, "0.6", "Normal rows: they agree")
    draw_cloud(odd, moved @ mixing, colours, "A few odd rows: they differ")
    draw_cloud(fitted, ics.fit(moved @ mixing).scores, colours, "The same rows after ICS")
    for ax in normal, odd:
        ax.set(xlabel="column 1", ylabel="column 2")
    fitted.set(xlabel="IC1", ylabel="IC2")
    normal.legend(loc="upper left", frameon=False)
    return figure


def reading(result: ics.Result) -> Figure:
    """The eigenvalues of the opening page's fit, its two ends, and two of its middle scores."""
    figure = Figure(figsize=(9, 3), layout="constrained")
    scree, ends, middle = figure.subplots(1, 3)
    ics.plot.scree(result, ax=scree).set_title("Eigenvalues")
    for ax, (i, j), title in (ends, (0, 5), "The ends: structure"), (middle, (2, 3), "Noise"):
        ax.scatter(result.scores[:, i], result.scores[:, j], s=4, linewidths=0)
        ax.set(title=title, xlabel=f"IC{i + 1}", ylabel=f"IC{j + 1}")
    return figure


if __name__ == "__main__":
    save(idea(), DOCS / "idea.png")
    save(reading(run(DOCS / "index.md")["result"]), DOCS / "reading.png")
    photograph(run(DOCS / "report.md")["page"], DOCS / "report.png")
    for page in [
        DOCS / "ica.md",
        DOCS / "outliers.md",
        DOCS / "places.md",
        DOCS / "time-series.md",
        *sorted(DOCS.glob("examples/*.md")),
    ]:
        save(run(page)["figure"], page.with_suffix(".png"))
