"""The harness: runs agents on scenarios, keeps every run, and ranks them with intervals."""

import lazy_loader

# Names load on first use, so that neither `gridsense --help` nor a worker waits for pandas.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
