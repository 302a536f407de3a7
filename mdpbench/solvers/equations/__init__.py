"""The optimality equations that the loop can solve, each with its way to bound the solution."""
