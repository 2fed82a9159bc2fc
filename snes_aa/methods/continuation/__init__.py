"""Following a branch of solutions by prediction and correction."""
