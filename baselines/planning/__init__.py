"""The planning problem, the ways of solving it, and the simpler rules for a contract.

`program` states the problem in cvxpy, with every rule, and `parametric` compiles and solves it.
`sweep` (the backward recursion), `search` and `decomposition` solve it much faster under the rules
that they declare, and the tests hold them equal to `program`. `solving` chooses among them.
"""
