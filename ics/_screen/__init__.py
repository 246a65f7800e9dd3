"""`screen`: outlier detection with p-values from the table's own bulk."""
