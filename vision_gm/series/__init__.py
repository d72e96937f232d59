"""Many views of one eye: which to link, their joint adjustment, and the mosaic."""
