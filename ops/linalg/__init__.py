"""Products, eigenproblems and loadings."""
