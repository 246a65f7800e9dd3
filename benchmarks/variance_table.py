"""`python -m benchmarks.variance_table`: Table 1 of Miettinen et al. (2015), from the laws."""

from itertools import combinations_with_replacement

from scipy import stats

import ics

METHODS = {"deflation": "deflation", "symmetric": "symmetric", "fobi": "FOBI", "jade": "JADE"}
LAWS = {
    "EX": stats.expon(),
    "L": stats.logistic(),
    "U": stats.uniform(),
    "EP": stats.gennorm(4),
    "G": stats.norm(),
}


def markdown() -> str:
    """Return ASV(w_12) + ASV(w_21) for each pair of laws and each method."""
    lines = [f"| pair | {' | '.join(METHODS.values())} |", "|---" * 5 + "|"]
    for pair in combinations_with_replacement(LAWS, 2):
        if pair != ("G", "G"):
            limits = [ics.asymptotics.variances(m, [LAWS[name] for name in pair]) for m in METHODS]
            cells = [f"{limit[0, 1] + limit[1, 0]:.3f}" for limit in limits]
            lines.append(f"| {'-'.join(pair)} | {' | '.join(cells)} |")
    return "\n".join(lines)


if __name__ == "__main__":
    print(markdown())
