"""Fast solvers of the planning problem, and the choice between them and the cvxpy program."""
