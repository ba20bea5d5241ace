"""Linear regression on a filter bank: its rows, its solvers and its recursion."""
