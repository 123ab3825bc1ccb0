"""The planning problem, and three ways of solving it.

`program` states it in cvxpy. `sweep` and `decomposition` solve it much faster where they apply, and
the tests hold them equal to `program`.
"""
