"""The commands `classify fit`, `classify predict` and `classify cv`."""
