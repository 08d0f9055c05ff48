"""Objectives, augmentations, the one training loop, and Ray around it."""
