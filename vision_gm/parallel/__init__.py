"""Running many tasks on local workers or a Dask cluster, with progress. It knows no job."""
