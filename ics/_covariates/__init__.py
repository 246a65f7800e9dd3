"""What is known about the rows: their groups and covariates, and the regression on those."""
