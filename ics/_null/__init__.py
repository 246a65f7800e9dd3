"""What normal tables give: their simulation, limits, and a test's outcome."""
