"""`ics scatters`."""

import inspect
from argparse import Namespace

from ics._cli.report import grid, paragraph, to_json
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
    "weights": "takes --weights",
    "location": "takes --location",
    "location_free": "does not depend on --location",
}


def run_scatters(options: Namespace) -> str:
    """Return every scatter, with its default parameters and its properties."""
    scatters = available_scatters()
    if options.json:
        return to_json(
            {
                name: {"parameters": value.parameters} | {p: getattr(value, p) for p in _PROPERTIES}
                for name, value in scatters.items()
            }
        )
    return "\n\n".join(
        [
            "\n".join(map(_entry, scatters.values())),
            paragraph(
                "Here c is a row less the centre, r its Mahalanobis distance, n the number of rows "
                "and p that of columns."
            ),
            grid({"property": list(_PROPERTIES), "the scatter": list(_PROPERTIES.values())}),
            paragraph(
                "The parameters shown are the defaults; give any of them, as in --scatter1 t:df=4. "
                "Pairs to try: cov and cov4 for a few outliers, mcd and cov for many, tcov and cov "
                "for clusters, cov and jade for independent sources."
            ),
        ]
    )


def _entry(value: Scatter) -> str:
    defaults = ",".join(f"{key}={default}" for key, default in value.parameters.items())
    properties = ", ".join(name for name in _PROPERTIES if getattr(value, name))
    title = value.name + f":{defaults}" * bool(defaults) + f"  ({properties})" * bool(properties)
    definition = (inspect.getdoc(value.function) or "").partition("\n")[0]
    return f"{title}\n{paragraph(definition, '    ')}".rstrip()
