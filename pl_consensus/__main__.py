"""`python -m pl_consensus` is `pl-consensus`."""

from pl_consensus.cli.main import main

raise SystemExit(main())
