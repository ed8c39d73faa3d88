"""Where heavy work runs: here, in a child process or on Dask."""
