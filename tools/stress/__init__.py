"""Kills the servers of a cluster under load, and checks it against a model."""
