import sys

from rdchain.cli.main import main

sys.exit(main())
