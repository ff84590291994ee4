"""The `curvepanel` command. Commands import the heavy libraries only once they run."""

import atexit
import gc
import io
import os
import signal
import sys

from cyclopts import App, CycloptsError, Parameter

from .. import InputError, __version__
from . import forecasting, inspecting, keeping, reporting, running, serving, starting
from .output import fail

STOPPED = 130

app = App(
    name="curvepanel",
    help="Factor models, trend tests and forecasts for very large panels of curves over time.",
    version=__version__,
    default_parameter=Parameter(negative=()),
    result_action="return_value",
)
for module in (starting, running, forecasting, serving, inspecting, reporting, keeping):
    for command in module.COMMANDS:
        app.command(command, sort_key=len(list(app)))


def main(arguments: list[str] | None = None) -> int:
    """Exit status: 0 done, 2 the user's input or arguments, 1 anything else."""
    arguments = sys.argv[1:] if arguments is None else arguments
    as_json = "--json" in arguments
    try:
        command, bound, _ = app.parse_args(arguments, exit_on_error=False, print_error=False)
        return command(*bound.args, **bound.kwargs) or 0
    except (InputError, CycloptsError) as error:
        return fail(str(error), 2, as_json)
    except KeyboardInterrupt:
        return fail("Stopped. The store is at its last commit.", STOPPED, as_json)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:
        if os.environ.get("CURVEPANEL_TRACEBACK"):
            raise
        hint = "The store is at its last commit. Set CURVEPANEL_TRACEBACK=1 to see where this arose."
        return fail(f"{type(error).__name__}: {_cause(error)}\n{hint}", 1, as_json)


def _cause(error: Exception) -> str:
    if "icechunk" not in type(error).__module__:
        return str(error)
    from ..pipelines.lineage.upkeep import cause_of

    return cause_of(error)


def script() -> int:
    """The installed command. Stopped by Ctrl-C or SIGTERM, it cleans up but waits for no running task."""
    gc.set_threshold(200_000)  # imports make many objects and little garbage
    sys.setswitchinterval(5e-4)  # a thread back from NumPy or a file would otherwise wait 5 ms for its turn
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name must not end the command in an ASCII locale
        sys.stdout.reconfigure(errors="backslashreplace")
    status = main()
    if status == STOPPED:
        atexit._run_exitfuncs()
        sys.stdout.flush()
        os._exit(status)
    gc.freeze()  # or Python would search them all for garbage, several times, on its way out
    return status
