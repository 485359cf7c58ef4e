"""One acoustic wave from many bursts or a long record, with honest errors."""
