"""Certificates and their verifier, in exact arithmetic. Imports nothing of the compiler."""
