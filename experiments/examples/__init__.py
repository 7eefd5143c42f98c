"""Bundled studies, which `syndemic run` also takes by name."""
