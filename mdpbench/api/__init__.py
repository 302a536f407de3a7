"""The public faces: `MDP`, `Solution`, `solve` and `evaluate`. They check, and hand down."""
