"""Every pass over a tensor, whether it is in memory, in a memory map or in Dask."""
