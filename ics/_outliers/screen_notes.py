"""What a reader should know of the model behind a screening: ties, a wide law, the rows' order."""

import math

from ics._outliers.screen_model import ScreenModel

# A law is called wide if a row must lie this many times as far out as in a normal table.
_WIDE = 10

_SHRUNK = (
    "Most rows are tied in some column or combination of columns, so the robust scatter was shrunk "
    "toward the spread of all rows there. A row that breaks such a tie is only as odd as that is "
    "rare."
)


def notes_on(model: ScreenModel, log_cutoff: float, unseen: bool) -> list[str]:
    """Return the notes that apply, where rows are flagged up to the cutoff."""
    notes = [_SHRUNK] if model.shrinkage > 0 else []
    return [*notes, *_wide_law(model, log_cutoff, unseen), *_order(model)]


def _wide_law(model: ScreenModel, log_cutoff: float, unseen: bool) -> list[str]:
    from scipy.special import chdtri

    rank = len(model.whitener)
    needed = min(
        law.reach(log_cutoff + math.log(view.share))
        for view, law in zip(model.views, model.laws_for(unseen), strict=False)
        if view.name in ("all", "broad")
    )
    normal = chdtri(rank, math.exp(log_cutoff))
    if needed < _WIDE**2 * normal:
        return []
    return [
        f"The law fitted to the ordinary rows is very wide: by its distance, a row is flagged only "
        f"beyond {needed**0.5:,.0f} robust standard deviations, where {normal**0.5:.1f} would do "
        f"in a normal table. So hardly anything could be flagged, and few flags are no all-clear. "
        f"More rows may help, or logarithms of long-tailed columns, or judging each group of rows "
        f"on its own."
    ]


def _order(model: ScreenModel) -> list[str]:
    if not model.autocorrelation:
        return []
    seen = f"Neighbouring rows resemble each other (autocorrelation {model.autocorrelation:.2f})."
    if model.later_laws:
        return [
            f"{seen} They are taken to be in time order, and new rows are allowed to lie farther "
            f"out than the fitted ones. If the table is merely sorted, pass ordered=False."
        ]
    return [
        f"{seen} They were assumed to be independent, and are not. If they are in time order, too "
        f"many later rows will be flagged: pass ordered=True."
    ]
