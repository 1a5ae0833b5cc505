import sys

from observer_nodes.cli import main

if __name__ == "__main__":
    sys.exit(main())
