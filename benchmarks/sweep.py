"""`python -m benchmarks.sweep`: the seconds of a first call, from small tables to large ones."""

import ics
from benchmarks.inference_jobs import first_call
from benchmarks.workloads import best_time, mixture

ROWS = [50, 200, 700, 1999, 2000, 6000, 20_000, 50_000, 100_000]
COLUMNS = [2, 8, 21, 50]


def seconds(function: object, n: int, p: int) -> str:
    X = mixture(n, p)[0]
    try:
        return f"{best_time(lambda: first_call(function)(X), 1):.2f}"
    except ics.DataError:
        return "refused"


if __name__ == "__main__":
    functions = ics.normality.report, ics.outliers, ics.screen
    print("| call | columns |", " | ".join(f"{n:,}" for n in ROWS), "|")
    print("|---" * (len(ROWS) + 2) + "|")
    for function in functions:
        # The first call of all also pays for imports.
        seconds(function, 300, 3)
        for p in COLUMNS:
            cells = [seconds(function, n, p) for n in ROWS]
            print(f"| {function.__name__} | {p} |", " | ".join(cells), "|", flush=True)
