"""The loops that run for every outside sample."""
