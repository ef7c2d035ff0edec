"""A status holds for the numbers as stated: what rests on rounding error is settled exactly, or withdrawn."""
