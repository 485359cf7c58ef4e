"""A lab's tasks: plan a measurement, analyse its files, and keep the results."""
