import sys

from decfast._cli import main

sys.exit(main())
