"""Many labelled fits in one run, on the cores or on Dask, of which no finished one is lost."""
