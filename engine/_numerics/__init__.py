"""Numerical pieces that know nothing of models."""
