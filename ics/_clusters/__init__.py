"""Groups of rows: a robust mixture, started from invariant coordinates."""
