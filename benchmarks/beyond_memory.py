"""`python -m benchmarks.beyond_memory [GB]`: a table on disk, fitted by two workers of 1 GB each.

The table is written to a temporary folder. At the end it is fitted in memory, if there is room.
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import psutil
from distributed import Client

import ics
from benchmarks.workloads import mixture

COLUMNS, CHUNK_ROWS = 32, 125_000


def with_gaps(chunk: np.ndarray, block_id: tuple[int, int]) -> np.ndarray:
    return np.where(np.random.default_rng(block_id).random(chunk.shape) < 0.1, np.nan, chunk)


def screen_with_gaps(X: da.Array) -> float:
    """Return the share of rows that is flagged, when a tenth of the cells are missing."""
    gapped = X.map_blocks(with_gaps, meta=np.empty((0, 0)))
    return float(ics.screen(gapped, nan_policy="fill").flagged.mean())


JOBS = {
    "fit, cov and cov4": lambda X: ics.fit(X).kurtosis,
    "k-JADE, k = 1": lambda X: ics.kjade(X).kurtosis,
    "kurtosis test": lambda X: ics.normality.kurtosis_test(X).statistic,
    "outliers, counted": lambda X: float(ics.outliers(X, components=2).flagged.sum()),
    "screen with gaps, counted": screen_with_gaps,
    "ica": lambda X: ics.metrics.md_index(ics.ica(X).unmixing, mixture(CHUNK_ROWS, COLUMNS)[1]),
}


def write_table(folder: Path, chunks: int) -> None:
    """Each chunk has fresh sources, under the first one's mixing."""
    mixing = mixture(CHUNK_ROWS, COLUMNS)[1]
    for i in range(chunks):
        X, own = mixture(CHUNK_ROWS, COLUMNS, seed=i)
        np.save(folder / f"{i}.npy", (X - X.mean(axis=0)) @ np.linalg.solve(own.T, mixing.T))


def read_chunk(folder: Path, block_id: tuple[int, int]) -> np.ndarray:
    with (folder / "reads").open("ab") as tally:
        tally.write(b".")
    return np.load(folder / f"{block_id[0]}.npy")


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def main(gigabytes: float) -> None:
    chunks = round(gigabytes * 1e9 / (8 * COLUMNS * CHUNK_ROWS))
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None})
    with tempfile.TemporaryDirectory() as name:
        folder, found = Path(name), {}
        with Client(n_workers=2, memory_limit="1GB", **options) as client:
            write_table(folder, chunks)
            shape = ((CHUNK_ROWS,) * chunks, (COLUMNS,))
            X = da.map_blocks(read_chunk, folder, chunks=shape, meta=np.empty((0, 0)))
            print(f"{len(X):,} x {COLUMNS}, {X.nbytes / 1e9:.1f} GB in {chunks} chunks\n")
            print("| job | seconds | passes | a worker's peak MB |\n|---|---|---|---|")
            for job, work in JOBS.items():
                (folder / "reads").write_bytes(b"")
                start = time.perf_counter()
                found[job], seconds = work(X), time.perf_counter() - start
                passes = (folder / "reads").stat().st_size / chunks
                peak = max(client.run(peak_megabytes).values())
                print(f"| {job} | {seconds:.0f} | {passes:.1f} | {peak:.0f} |", flush=True)
        print(f"\nThe caller's peak memory: {peak_megabytes():.0f} MB", flush=True)
        print(f"screen flagged {found['screen with gaps, counted']:.1%} of the rows")
        print(f"The MD index of ica is {found['ica']:.4f}")
        if psutil.virtual_memory().available > 2.3 * X.nbytes:
            whole = np.empty(X.shape)
            da.store(X, whole, scheduler="synchronous")
            gap = np.abs(found["fit, cov and cov4"] / ics.fit(whole).kurtosis - 1).max()
            print(f"The fit's eigenvalues differ from those in memory by {gap:.0e}")


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 8)
