"""Missing values: `nan_policy`, imputation, and what a row's other values imply."""
