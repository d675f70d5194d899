"""From what a user names as an agent to something that a worker can build."""

from gridsense_bench.loading.contenders import Contender, contenders, spelled
from gridsense_bench.loading.source import Agent, Factory, Source

__all__ = ["Agent", "Contender", "Factory", "Source", "contenders", "spelled"]
