"""Protocols, metrics, baselines, statistics and the report."""
