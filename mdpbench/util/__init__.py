"""Errors, wording, clocks, threads and safe writing. Nothing here knows what a model is."""
