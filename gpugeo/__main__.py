"""`python -m gpugeo`."""

import sys

from gpugeo.cli.main import main

sys.exit(main())
