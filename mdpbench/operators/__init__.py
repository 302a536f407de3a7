"""The Bellman operator: its interface, and one class for each way to hold a model."""
