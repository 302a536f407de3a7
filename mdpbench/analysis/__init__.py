"""Questions about a policy or a model: values, Q-values, ties, the long run, and structure."""
