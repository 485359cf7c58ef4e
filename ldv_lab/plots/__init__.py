"""The figures of an analysis, and the interactive explorer."""
