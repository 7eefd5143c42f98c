"""A TB-HIV model the size of a country's, from 1900 to 2035. Its values are made up.

Six TB states by age (4, 8 or 16 groups), four HIV states and sex (1 or 2) make 96 to 768
compartments, with mixing, ageing and rates that follow history.
"""
