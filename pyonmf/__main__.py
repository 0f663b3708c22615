"""python -m pyonmf"""

import sys

from pyonmf.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
