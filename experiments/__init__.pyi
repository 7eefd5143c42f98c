from ._runner import run as run
