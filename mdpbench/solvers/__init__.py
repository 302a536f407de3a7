"""The iteration: its state, its steps and their bounds, `auto`, and the one loop."""
