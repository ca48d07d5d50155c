"""Known paths played through the real protocol: in one loop, in processes or on Dask."""
