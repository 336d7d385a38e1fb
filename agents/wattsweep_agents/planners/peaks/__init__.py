"""Choosing the import cap, and the charge to keep for it, while a planner runs."""
