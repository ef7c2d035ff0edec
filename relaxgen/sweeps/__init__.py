"""Many problems and settings, solved as separate jobs whose only state is a run folder."""
