"""One method a file. `matching.methods` lists them."""
