"""The solvers' speed and quality, on one core and after compilation."""
