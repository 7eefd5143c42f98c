"""Integration with diffrax: the reference, the GPU path and the path for derivatives."""
