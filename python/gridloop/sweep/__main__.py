"""`python -m gridloop.sweep`."""

import sys

from gridloop.sweep._command import main

if __name__ == "__main__":
    sys.exit(main())
