"""The main constants that decide the p-values of `screen`, with their reasons.

`python -m benchmarks.screen_study ablation` measures what is lost without most of them.
"""


# --- The statistics ---

# The statistics' Bonferroni weights, before they are scaled to sum to 1. The broad distance ranks
# ordinary tables best. The others are for what it misses, and those cases are plain enough for a
# small weight.
BONFERRONI_WEIGHTS = {
    "broad": 4,
    "all": 2,
    "leading": 2,
    "measurements": 1,
    "columns": 1,
}
# The weight of the distance off the kept directions, where `rank` cut some off. Stored models do
# not hold this figure, so it must not change.
REMAINDER_WEIGHT = 1 / 3
# The share of the rows to which a distance is fitted, so that it withstands `MOST_OUTLIERS`. Where
# outliers are few that discards the bulk's true shape, so the broad distance takes more.
SUPPORT, BROAD_SUPPORT = 0.75, 0.9
# Where the p-values should be most nearly right: the default level.
USUAL_LEVEL = 0.025

# --- The distribution of a distance ---

# The most outliers that a table may hold. More rows than this are a group, and so is one value
# that more rows than this share.
MOST_OUTLIERS = 0.2
# Rows are excused as outliers only where a distribution's tail is below this: a gap must set them
# apart.
GAP = 1e-4
# What it costs a distribution, in log-likelihood, to excuse any rows, and to excuse all. The first
# makes an outlier 20 times less likely than none. A heavy tail is the likelier account of many far
# rows, and without the second real tables get far too many flags.
COST_OF_ANY, COST_OF_ALL = 3.0, 60.0
# A short table has little evidence to pay that with, so no single row costs more than this.
COST_OF_EACH = 1.0
# A column that is judged by itself excuses only this share of each side. Real columns have second
# modes, and those of many columns would add up to far too many flags.
WILD_CELLS = 0.05
# No distribution of the family is quite the table's. More rows than this do not sharpen the choice,
# and where even the best distribution's misfit is above the second figure, all misfits are scaled
# to it.
MOST_TELLING_ROWS, MOST_MISFIT = 1000, 10.0
# A tail heavier than this, as one over its degrees of freedom, needs evidence. Otherwise no row of
# a short table could ever stand out.
HEAVY = 0.1

# --- The columns ---

# A skewness or kurtosis is evident from this many standard errors. There are many
# columns to test, and one that seems long-tailed by chance could hide a cluster.
EVIDENT = 4.0
# Rows with a p-value below this are left out when a column is tested for a long tail, or outliers
# would give it one and so hide themselves.
SUSPECT = 3e-3

# --- Groups ---

# About this share of clean tables may be said to hold a group: a fifth of the usual level.
GROUP_LEVEL = 0.005
# Two far rows lie together too often by chance. A group of `MOST_OUTLIERS` is still outlying
# if a few of the tail's rows have joined it.
SMALLEST_GROUP, LARGEST_GROUP = 3, 1.125 * MOST_OUTLIERS
# No step of a series is so many times as long as its others by chance.
LEAP = 5.0
# A group's rows may be significant at this level under control="table", and no more: gross errors
# should rank before them.
STRICTEST = 1e-3


def rows_to_calibrate(rank: int) -> int:
    """Return the fewest rows on which the distributions can be fitted in so many dimensions."""
    return max(20, 2 * rank + 10)
