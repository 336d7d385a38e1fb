"""Residual learning: a learner that observes and corrects a planner or a shaver."""
