"""Plain values that the file readers produce and the stages use. Nothing here opens a file."""
