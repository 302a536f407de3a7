"""Plug-in files: running them, sending them to workers, and noticing when they change."""
