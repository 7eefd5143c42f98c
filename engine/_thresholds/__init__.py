"""The disease-free state and next-generation radii, as pure functions of one draw."""
