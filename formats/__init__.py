"""Bytes to objects and back, one module per format. Nothing here runs a program."""
