"""The compiled loops. They take C-contiguous arrays, release the GIL and use no BLAS."""
