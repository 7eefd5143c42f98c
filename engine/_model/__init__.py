"""Declaring a model, and binding it to values as pure functions of arrays."""
