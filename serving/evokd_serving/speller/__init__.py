"""The speller page."""
