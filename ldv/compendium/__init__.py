"""What turns notebooks into results, figures and the report: `ldv reproduce`."""
