"""`Period`, and the tables that solve it without its matrix. docs/architecture.md has a tour."""
