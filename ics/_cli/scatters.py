"""`ics scatters`."""

import inspect
from argparse import Namespace

from ics._reports.document import Column, Document, Fact, Notes, Table
from ics._reports.text import wrapped
from ics._scatters.registry import available_scatters
from ics._scatters.scatter import Scatter

_PROPERTIES = {
    "affine": "follows any linear change of the columns",
    "independence": "is diagonal for independent columns",
    "consistent": "estimates the covariance of normal data",
    "shape": "is defined only up to a factor",
    "family": "is several matrices, so it can only be --scatter2 of 'ics fit'",
    "ordered": "needs the rows in time order",
    "response": "needs --response",
    "coords": "needs --coords",
    "weights": "takes --weights",
    "location": "takes --location",
    "location_free": "does not depend on --location",
}
_SYMBOLS = (
    "Here c is a row less the centre, r its Mahalanobis distance, n the number of rows and p that "
    "of columns."
)
_ADVICE = (
    "The parameters shown are the defaults; give any of them, as in --scatter1 t:df=4. Pairs to "
    "try: cov and cov4 for a few outliers, mcd and cov for many, tcov and cov for clusters, cov "
    "and jade for independent sources."
)


def run_scatters(options: Namespace) -> Document:
    """Return every scatter, with its default parameters and its properties."""
    scatters = available_scatters()
    data = {
        name: {"parameters": value.parameters} | {p: getattr(value, p) for p in _PROPERTIES}
        for name, value in scatters.items()
    }
    entries = Column("", list(map(_entry, scatters.values())), words=True)
    legend = [
        Column("property", list(_PROPERTIES), words=True),
        Column("the scatter", list(_PROPERTIES.values()), words=True),
    ]
    return Document(
        facts=[Fact(data=data)],
        tables=[Table([entries])],
        notes=[Notes([_SYMBOLS])],
        parts=[Document(tables=[Table(legend)], notes=[Notes([_ADVICE])])],
    )


def _entry(value: Scatter) -> tuple[str, ...]:
    title = value.name
    if defaults := ",".join(f"{key}={default}" for key, default in value.parameters.items()):
        title += f":{defaults}"
    if properties := ", ".join(name for name in _PROPERTIES if getattr(value, name)):
        title += f"  ({properties})"
    definition = (inspect.getdoc(value.function) or "").partition("\n")[0]
    return title, *wrapped(definition, "    ").splitlines()
