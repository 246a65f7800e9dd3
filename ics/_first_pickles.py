"""What the first release's pickles need: they name private modules, which have since moved."""

import sys
from types import ModuleType
from typing import Any

from ics._inference.dimension.gaussian_rest import DimensionEstimate
from ics._inference.dimension.ladle import Ladle
from ics._inference.normality.report import NormalityReport
from ics._inference.null.hypothesis import HypothesisTest
from ics._inference.outliers.cutoffs import Cutoffs
from ics._inference.outliers.flagged_rows import Outliers
from ics._results.fit import fit
from ics._results.result import Result
from ics._results.saving import _remade
from ics._results.summary import Summary

_NAMES: dict[str, dict[str, Any]] = {
    "_engine.fit": {"fit": fit},
    "_engine.result": {"Result": Result},
    "_engine.saving": {"_remade": _remade},
    "_engine.summary": {"Summary": Summary},
    "_inference.cutoffs": {"Cutoffs": Cutoffs},
    "_inference.dimension": {"DimensionEstimate": DimensionEstimate},
    "_inference.flags": {"Outliers": Outliers},
    "_inference.ladle": {"Ladle": Ladle},
    "_inference.normality": {"NormalityReport": NormalityReport},
    "_inference.results": {"HypothesisTest": HypothesisTest},
}

for _module, _members in _NAMES.items():
    _name = f"ics.{_module}"
    vars(sys.modules.setdefault(_name, ModuleType(_name))).update(_members)
