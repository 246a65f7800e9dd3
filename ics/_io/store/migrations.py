"""The manifest of an earlier format, as today's."""

from typing import Any


def upgraded(manifest: dict[str, Any]) -> dict[str, Any]:
    """Return a manifest of any version in the form of the latest."""
    return manifest if "coordinates" in manifest else _from_first(manifest)


def _from_first(old: dict[str, Any]) -> dict[str, Any]:
    """Version 1 held only fits, without weights, a response, a fixed location or shrinkage."""
    kept = ("n_obs", "converged", "n_iter", "skewness", "excess_kurtosis")
    coordinates = {key: old[key] for key in (*kept, "influence", "variances", "stages")}
    coordinates["description"] = old["method"]
    coordinates["measure"] = "eigenvalue" if old["from_pair"] else "excess kurtosis"
    incomplete = old["layout"].rows.size - old["n_obs"]
    return old | {
        "coordinates": coordinates,
        "incomplete": incomplete,
        "levels": None,
        "model": None,
    }
