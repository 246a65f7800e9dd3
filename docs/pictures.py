"""Redraw the examples' pictures from the code on their pages: python docs/pictures.py."""

import doctest
import io
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

EXAMPLES = Path(__file__).parent / "examples"


def run(page: Path) -> Figure:
    """Run a page's examples, and return what they named `figure`."""
    text = page.read_text(encoding="utf-8")
    test = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
    if doctest.DocTestRunner().run(test, clear_globs=False).failed:
        raise SystemExit(f"{page} does not print what it says, so its picture was not redrawn.")
    return test.globs["figure"]


def save(figure: Figure, path: Path) -> None:
    """Write a PNG with a palette, which is far smaller than one in full colour."""
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=130)
    Image.open(drawn).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE).save(path)


if __name__ == "__main__":
    for page in sorted(EXAMPLES.glob("*.md")):
        save(run(page), page.with_suffix(".png"))
