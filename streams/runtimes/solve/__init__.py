"""`tomostream solve`: a replay in which slots wait for the batch solvers."""
