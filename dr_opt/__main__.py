"""`python -m dr_opt` is the dr-opt command."""

import sys

from dr_opt._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
