"""What users write problems with in Python."""
