"""The process in which a .dss file is opened, so that the engine cannot crash or hang the caller.

It takes the path and a job: "follow", "fixed" or "shapes". It answers with a pickled `Network` and
the notices of its slips, or `Shapes`, or an error. The last line on its stderr says how far it got.
"""

import os
import pickle
import sys
from contextlib import suppress
from pathlib import Path

from gridsense_env.core.errors import FeederError, GridSenseError
from gridsense_env.feeders.opendss import slips
from gridsense_env.feeders.opendss.conversion import from_script
from gridsense_env.feeders.opendss.read import MOST_MEMORY, MOST_SECONDS
from gridsense_env.feeders.opendss.script import Script
from gridsense_env.feeders.opendss.shapes import UnsolvedScript, shapes_of


def main() -> None:
    from dss import DSS, DSSException

    answer = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # the engine prints
    DSS.AllowDOScmd = DSS.AllowEditor = DSS.AllowChangeDir = DSS.AllowForms = False
    _limit_resources()
    result: object
    try:
        result = _answer(Path(sys.argv[1]), *sys.argv[2:])
    except GridSenseError as error:
        result = error
    except (OSError, DSSException) as error:
        result = FeederError(f"{error}. Check that part of it.")
    with answer:
        pickle.dump(result, answer)
    os._exit(0)  # the engine may crash on its way out


def _answer(
    path: Path, encoding: str, job: str, mode: str = "", round_seconds: str = "0"
) -> object:
    if job == "shapes":
        unsolved = UnsolvedScript(path, encoding or None)
        print("in its shapes", file=sys.stderr)
        return shapes_of(unsolved, mode, float(round_seconds))
    script = Script(path, encoding or None)
    network = from_script(script, path.name, follow=job == "follow")
    return network, slips.notices(script.engine, script.slips)


def _limit_resources() -> None:
    with suppress(ImportError):  # Windows has no such limits
        import resource

        for kind, most in (
            (resource.RLIMIT_CORE, 0),
            (resource.RLIMIT_FSIZE, 0),
            (resource.RLIMIT_AS, MOST_MEMORY),
            (resource.RLIMIT_CPU, MOST_SECONDS),  # should the caller be gone
        ):
            with suppress(ValueError, OSError):  # a lower one is set already
                resource.setrlimit(kind, (most, most))


if __name__ == "__main__":
    main()
