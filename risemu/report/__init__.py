"""Reports: a run, a sweep or the paper's figures as one HTML page that needs no other file."""
