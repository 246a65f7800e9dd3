"""Why a table is not normal."""
