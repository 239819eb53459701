"""Compiled loops for frames with many samples. Importing one of these modules imports Numba."""
