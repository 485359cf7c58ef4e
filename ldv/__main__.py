"""`python -m ldv` is the `ldv` command."""

import sys

from ldv.cli import main

sys.exit(main())
