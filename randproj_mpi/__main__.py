import sys

from randproj_mpi.cli import main

sys.exit(main())
