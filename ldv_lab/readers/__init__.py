"""From a file to a signal with its times and units. Nothing here fits or judges a wave."""
