"""The file formats, read as named arrays."""
