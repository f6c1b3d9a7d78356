import sys

from stream_cliques.cli import main

sys.exit(main())
