"""What is optimised: controls, costs and constraints."""
