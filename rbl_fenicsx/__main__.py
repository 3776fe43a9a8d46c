import sys

from rbl_fenicsx.cli.main import main

sys.exit(main())
