"""Recordings and layouts, and the readers and the simulator that make them."""
