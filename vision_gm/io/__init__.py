"""Every file format, read and written here alone."""
