"""What normal tables give: their simulation, limit laws, and a test's outcome."""
