"""Every number that decides which groups are found, with its reason.

`python -m benchmarks.cluster_ablation` takes out nearly each in turn, and shows what is lost.
"""

import numpy as np

# The rows that are searched.

# Groups are sought among so many rows, or so many for each column if that is more.
SEARCHED_ROWS, SEARCHED_PER_COLUMN = 2000, 20
# A group needs this share of √n rows. Fewer are outliers.
LEAST_GROUP = 0.5
# Beyond this share of the rows, far ones are the table's tail, and no outliers.
MOST_SET_ASIDE = 0.1
# A row is far if it lies this many times as far out as the rest, whose own tail thus stays.
FAR = 2
# The rows that are looked at again would fill this many of the smallest groups.
WORST_GROUPS = 10

# The model.

# The degrees of freedom on offer. Heavier tails are left to a single group, since they would let
# several close in on a few rows.
DEGREES = np.array([4.0, 6, 8, 12, 16, 32, 64])
HEAVY_DEGREES = np.array([1.0, 1.5, 2, 3, *DEGREES])
# In p columns, the common shape counts in each group's own as much as p + 2 times this many rows.
SHAPE_ROWS = 3
# The same for its volume, in rows, so that a few close rows are no group of tiny volume.
VOLUME_ROWS = 2
# Each group's share counts so many more rows, since even groups are likelier than a splinter.
SHARE_ROWS = 10
# This share of the pooled covariance is added to each group's, which may lie on a hyperplane.
LEAST_OF_POOLED = 0.02
# So is this share of the table's, below which the rounding of sums of squares would tell.
LEAST_OF_TOTAL = 1e-9

# The search.

# Runs of k-means on each choice of end coordinates, of which the best is a start.
TRIES = 3
# The steps of k-means for a start, and its runs on all the coordinates, beside those on the ends.
LLOYD_STEPS, BLIND_RUNS = 8, 4
# lcov takes a decomposition for each row, so it sees no more than these.
LOCAL_ROWS = 600
# The EM steps of one round of the race, after which only the better third goes on.
ROUND_STEPS, THINNING = 4, 3
# When the number is chosen, the race is run for up to so many more groups than the best so far.
LOOK_AHEAD = 2
# The most steps for a race's winner, and again over a long table; and for the mixture returned.
WINNER_STEPS, LAST_STEPS = 10, 200
# EM has converged when a step changes the mean log-likelihood by less than this.
TOLERANCE = 1e-4

# Which groups to believe.

# Each further group must make the table 20 times as likely. By Markov's inequality, a Bayes
# factor passes that by chance in at most 5% of tables.
COST_OF_A_GROUP = float(np.log(20))
# In a gap the rows' density falls to this share of the lower peak.
GAP = 0.75
# The fall must exceed so many standard errors: many where the rows might be spread evenly, since
# the search finds the deepest dip of chance, and few where they look like two bells.
GAP_ERRORS, BELL_ERRORS = 3, 1
# The pieces of a band are evenly filled if their densities are within this factor.
EVEN = 4
# With fewer rows in a group for each column, chance splits compete with real ones.
ROWS_PER_COLUMN = 3


def least_group(n: float) -> float:
    """Return the fewest rows that make a group among n."""
    return LEAST_GROUP * float(np.sqrt(n))
