"""A model's data and its checks, its graph, and the models that stand in for it."""
