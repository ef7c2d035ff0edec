"""The library's functions, and the loading and solving that they share with the command and with sweeps."""
