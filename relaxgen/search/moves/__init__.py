"""The moves that the search chooses among. Each is one file here, and one line in `search.MOVES`."""
