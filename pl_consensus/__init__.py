"""Pseudo-likelihood consensus for sensor networks."""

import pkgutil

# From the repository's root this folder hides the installed package, which holds the generated
# messages. Searching both lets `pl_consensus.msg` be found all the same.
__path__ = pkgutil.extend_path(__path__, __name__)
__version__ = "0.1.0"
