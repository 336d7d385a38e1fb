"""Driving a battery through Home Assistant, and reading its energy dashboard."""
