"""What is being optimised. Each criterion reduces the problem, solves it, and lifts the answer."""
