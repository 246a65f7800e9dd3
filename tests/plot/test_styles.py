"""The pictures under the user's matplotlib settings, and with names that fonts lack."""

import re
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache

import matplotlib
import matplotlib.style
import numpy as np
import pandas as pd
import pytest
from cycler import cycler
from matplotlib import font_manager, pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb, to_rgba
from matplotlib.figure import Figure
from matplotlib.text import Text

import ics
from ics import _figures, plot
from ics._page.figures import screening_figures
from ics._page.wording import RowNames
from ics._reports import document
from ics._reports.html import as_html

X = np.random.default_rng(0).normal(size=(120, 3))
X[:40, 0] += 8
X[3, 1] += 12
FRAME = pd.DataFrame(X, pd.date_range("2020-01-01", periods=120), ["a_b", "50%", "c"])
FIT = ics.fit(FRAME)
# Unicode has given these no meaning, so no font has them.
UNKNOWN = ["\U00050001", "\U00050002", "mass \U00050003"]
AWKWARD = {
    "figure.autolayout": True,
    "text.usetex": True,
    "axes.facecolor": "0.45",
    "axes.prop_cycle": cycler(color=["0.45"], ls=["none"]),
    "axes.titlelocation": "left",
    "lines.linewidth": 0,
    "lines.markersize": 0,
    "lines.markeredgewidth": 0,
    "legend.facecolor": "black",
    "font.family": "cmss10",
}


@cache
def screening():
    return ics.screen(FRAME)


@cache
def plots():
    groups, ladle = ics.cluster(FRAME), ics.dimension.ladle(X, n_simulations=5)
    labels = [None, *range(119)]
    return {
        "scree": lambda ax: plot.scree(FIT.subset(0), ax=ax),
        "ladle": lambda ax: plot.ladle(ladle, ax=ax),
        "outliers": lambda ax: plot.outliers(screening(), ax=ax),
        "loadings": lambda ax: plot.loadings(FIT, ax=ax),
        "nothing": lambda ax: plot.loadings(FIT.subset([]), ax=ax),
    }, {
        "scores": lambda figure: plot.scores(FIT, labels, coordinates=0, figure=figure),
        "signals": lambda figure: plot.signals(FIT, coordinates=0, figure=figure),
        "clusters": lambda figure: plot.clusters(groups, figure=figure),
        "normality": lambda figure: plot.normality(FRAME, figure=figure),
    }


def pixels(figure):
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())


def shows(colour, ground):
    *rgb, alpha = to_rgba(colour)
    return alpha * np.abs(np.subtract(rgb, to_rgb(ground))).max() > 0.25


def assert_legible(figure):
    pixels(figure)
    outside = figure.get_facecolor()
    written = [(text, outside) for part in (figure, *figure.subfigs) for text in part.texts]
    for ax in figure.axes:
        ground = ax.get_facecolor()
        titles = [x for x in ax.get_children() if isinstance(x, Text) and x not in ax.texts]
        around = [*titles, ax.xaxis.label, ax.yaxis.label]
        written += [(x, outside) for x in (*around, *ax.get_xticklabels(), *ax.get_yticklabels())]
        if ax.images or ax.get_label() == "<colorbar>":
            continue
        written += [(text, ground) for text in ax.texts]
        if legend := ax.get_legend():
            behind = legend.get_frame().get_facecolor() if legend.get_frame_on() else ground
            written += [(text, behind) for text in legend.get_texts()]
        for line in ax.lines:
            stroked = line.get_linestyle() != "None" and line.get_linewidth()
            assert stroked or (line.get_marker() and line.get_ms() and line.get_mew())
            assert shows(line.get_color() if stroked else line.get_mec(), ground)
        for each in (*ax.collections, *ax.patches):
            faces = np.reshape(each.get_facecolor(), (-1, 4))
            edges = (
                np.reshape(each.get_edgecolor(), (-1, 4)) if np.any(each.get_linewidth()) else []
            )
            assert all(shows(x, ground) for x in (edges if len(edges) else faces))
    for text, ground in written:
        assert not text.get_text() or shows(text.get_color(), ground), text


@pytest.mark.parametrize(
    ("made", "drawn"),
    [("dark_background", "default"), ("default", "dark_background"), (AWKWARD, AWKWARD)],
    ids=["dark axes", "light axes", "awkward"],
)
def test_everything_shows_whichever_styles_make_the_axes_and_the_plot(made, drawn):
    on_axes, on_figures = plots()
    for name, draw in (on_axes | on_figures).items():
        with matplotlib.style.context(made):
            figure = Figure((9, 5), dpi=40)
            target = figure.add_subplot() if name in on_axes else figure
        with matplotlib.style.context(drawn):
            draw(target)
            assert_legible(figure)


def test_the_contour_maps_take_the_tight_layout_and_need_no_tex():
    with matplotlib.style.context(AWKWARD):
        pixels(plot.variance_contours(figure=Figure((9, 10), dpi=20)))


def test_a_crowd_on_a_dark_ground_is_lighter():
    crowded = ics.fit(np.random.default_rng(0).exponential(size=(20_000, 2)))
    with matplotlib.style.context("dark_background"):
        marks = plot.scores(crowded, figure=Figure()).axes[1].collections[0]
    assert all(shows(colour, "black") for colour in np.unique(marks.get_facecolor(), axis=0))


def test_a_new_figure_has_room_for_large_letters():
    pyplot.switch_backend("agg")
    try:
        with matplotlib.rc_context({"font.size": 48, "figure.dpi": 20}):
            ax = plot.loadings(FIT)
            pixels(ax.figure)
    finally:
        pyplot.close("all")
    assert min(ax.get_position().size) > 0.4


def test_the_commands_picture_follows_the_style_under_any_layout():
    picture = replace(_figures.flags_figure({"lot": screening()}), dots_per_inch=30)
    drawn = []
    watched = replace(picture, draw=lambda figure: (picture.draw(figure), drawn.append(figure)))
    with matplotlib.style.context(AWKWARD | {"savefig.facecolor": "black"}):
        for file_format in ("png", "svg", "pdf"):
            watched.image(file_format, own_style=False)
        assert_legible(drawn[0])
    assert to_rgb(drawn[0].get_facecolor()) == (0, 0, 0)
    assert re.match(r"lot: \d+ of 120", drawn[0].axes[0].get_title("left"))


def page_of(*figures):
    return as_html(document.Document(figures=[replace(x, dots_per_inch=30) for x in figures]))


def test_pages_have_their_own_style_in_any_thread_and_leave_the_users():
    figures = screening_figures(found := screening(), RowNames.of(found._layout.rows))
    usual = page_of(*figures)
    saving = {"savefig.bbox": "tight", "savefig.transparent": True, "font.size": 30}
    with matplotlib.style.context(["classic", "dark_background", AWKWARD, saving]):
        before = dict(dict.items(matplotlib.rcParams))
        with ThreadPoolExecutor(2) as pool:
            pages = list(pool.map(lambda _: page_of(*figures), range(2)))
        assert dict(dict.items(matplotlib.rcParams)) == before
    assert pages == [usual] * 2


def test_a_failed_picture_restores_the_settings_but_for_one_that_another_thread_set():
    def draw(figure):
        other = threading.Thread(target=matplotlib.rcParams.update, args=[{"font.size": 7}])
        other.start()
        other.join()
        raise MemoryError

    with matplotlib.rc_context({"font.size": 20, "text.color": "red"}):
        with pytest.raises(MemoryError):
            page_of(document.Figure("", draw, (1, 1)))
        assert (matplotlib.rcParams["font.size"], matplotlib.rcParams["text.color"]) == (7, "red")


def test_a_letter_comes_from_another_font_that_has_it():
    def letters(family):
        return set(font_manager.get_font(font_manager.findfont(family)).get_charmap())

    # Both fonts come with matplotlib.
    rare = [chr(x) for x in sorted(letters("STIXGeneral") - letters("DejaVu Sans"))]
    names = [letter for letter in rare if letter.isalpha()][:3]
    ax = plot.loadings(ics.fit(pd.DataFrame(X, columns=names)), ax=Figure().add_subplot())
    # A missing glyph would warn.
    pixels(ax.figure)
    assert [label.get_text() for label in ax.get_yticklabels()] == names


def test_names_that_no_font_has_get_stand_ins_and_a_warning():
    frame = pd.DataFrame(X, [f"{UNKNOWN[0]}{i}" for i in range(120)], UNKNOWN)
    fit = ics.fit(frame)
    for draw, expected in [
        (lambda x: plot.loadings(fit, ax=x.add_subplot()), {"[column 1]", "mass … [column 2]"}),
        (lambda x: plot.scores(fit, UNKNOWN * 40, coordinates=0, figure=x), {"[group 1]"}),
        (lambda x: plot.normality(frame, figure=x), {"…3 [row 3]"}),
    ]:
        figure = Figure(dpi=30)
        with pytest.warns(UserWarning, match=r"\] for '"):
            draw(figure)
        pixels(figure)
        assert expected <= {text.get_text() for text in figure.findobj(Text)}


def test_the_page_says_what_its_stand_ins_stand_for():
    page = ics.report(pd.DataFrame(X[:, 1:], columns=[UNKNOWN[0], f"<b>{UNKNOWN[1]}"])).as_html()
    first = re.findall("<figcaption>(.*?)</figcaption>", page)[-1]
    assert f"[column 0] for &#x27;{UNKNOWN[0]}&#x27;" in first
    assert f"[column 1] for &#x27;&lt;b&gt;{UNKNOWN[1]}&#x27;" in first
    assert "<b>" not in page
