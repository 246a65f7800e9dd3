"""ICS as scikit-learn estimators. They need the extra `sklearn`."""

from ics._errors import require_extra

require_extra("sklearn", "sklearn")

from ics.sklearn._clusterer import ICSCluster  # noqa: E402
from ics.sklearn._detectors import ICSOutlierDetector  # noqa: E402
from ics.sklearn._screen import ICSScreen  # noqa: E402
from ics.sklearn._transformers import ICA, ICS  # noqa: E402

__all__ = ["ICA", "ICS", "ICSCluster", "ICSOutlierDetector", "ICSScreen"]
