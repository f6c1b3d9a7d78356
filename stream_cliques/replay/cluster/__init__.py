"""Time slices on a Dask cluster. Dask schedules them, and reruns those of a lost worker."""
