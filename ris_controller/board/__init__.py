"""Boards on a serial port: their drivers, an emulated one, and recovery from faults."""
