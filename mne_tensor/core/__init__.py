"""Array numerics, free of MNE.

Factors here are (rank, size): one component per row. That makes the rank the rows of
both large products, which BLAS runs fastest, and keeps each component contiguous.

SciPy's modules are reached as ``scipy.fft`` and so on, which loads each at its first use.
"""
