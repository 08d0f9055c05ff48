"""Recipes: their schema, and the ones that ship with evokd."""
