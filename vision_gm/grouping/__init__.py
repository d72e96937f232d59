"""Which images of an archive show the same eye: an index proposes, and a registration confirms."""
