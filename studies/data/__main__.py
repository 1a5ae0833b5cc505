import sys

from studies.data.download import main

sys.exit(main())
