"""Figures of a policy, and the layout that those of a study share. They need Matplotlib."""
