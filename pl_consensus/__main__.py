"""`python -m pl_consensus` is `pl-consensus`."""

from pl_consensus.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
