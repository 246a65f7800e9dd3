"""The columns of the array that holds what was measured of each row. Saved files keep this layout.

`screen` measures the distance and the log p-value. `outliers` measures the distance, the scores on
the components, and how far astray the row is.
"""

DISTANCE = 0
LOG_PVALUE = 1
SCORES = slice(1, -1)
# Above 1, the row is flagged whatever its distance.
ASTRAY = -1
