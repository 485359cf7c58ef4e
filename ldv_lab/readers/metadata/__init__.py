"""What a file states about its columns: their units, sample rate and start."""
