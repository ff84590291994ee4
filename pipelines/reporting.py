"""The report as a page, and its charts as matplotlib figures."""

import uuid
from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure

from .. import InputError
from ..storage.store.fields import field_view
from ..storage.store.lineage import FOLDERS
from ..storage.urls import redact
from .report.charts import to_figure
from .report.contents import Contents, dataset_charts
from .report.page import render
from .store import Store
from .store import open as open_store


def figures(source: Store | str | Path | xr.Dataset) -> dict[str, Figure]:
    """The figures of a store, or of one model, forecast or backtest.

    Parameters
    ----------
    source : Store, path or Dataset
        What to draw.

    Returns
    -------
    dict of Figure
        By name, as in "eigenvalues", or in a store "market/eigenvalues". None is registered with pyplot.

    Examples
    --------
    >>> model = cp.functional_factors(np.random.default_rng(0).normal(size=(60, 8, 5)), rank=1)
    >>> cp.figures(model)["eigenvalues"].get_suptitle()
    'Eigenvalues'
    """
    if isinstance(source, xr.Dataset):
        return {chart.name: to_figure(chart) for chart in dataset_charts(source)}
    contents = _contents(source)
    charts = {chart.name: chart for chart in contents.data_charts()}
    for name in contents.names:
        charts |= {
            f"{name}/{chart.name}": chart for folder in FOLDERS for chart in contents.charts(folder, name)
        }
    return {name: to_figure(chart) for name, chart in charts.items()}


def report(store: Store | str | Path, output: str | Path = "report.html") -> Path:
    """Write all that a store holds as one HTML page.

    Parameters
    ----------
    store : Store or path
        An open store is reported as it was at its snapshot.
    output : path
        A local file that ends in .html. One that exists is replaced.

    Returns
    -------
    Path
        The page's.

    Examples
    --------
    >>> cp.report("demo.store", "demo.html").name
    'demo.html'
    """
    path = Path(output).expanduser()
    if "://" in str(output) or path.suffix.lower() not in (".html", ".htm") or path.is_dir():
        raise InputError(f"{redact(str(output))} cannot be the report. Name a local file that ends in .html.")
    page = render(_contents(store))
    draft = path.with_name(f".{uuid.uuid4().hex}.html")  # a reader never sees half a page
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_text(page, "utf-8")
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}). Name another file.") from None
    return path


def _contents(store: Store | str | Path) -> Contents:
    if not isinstance(store, Store | str | Path):
        raise InputError(f"Expected a store or its path, and got {type(store).__name__}. Pass `open(path)`.")
    snapshot = (store if isinstance(store, Store) else open_store(store))._at
    snapshot = field_view(snapshot)
    if not snapshot.attrs("observations"):
        raise InputError(f"{redact(snapshot.location)} has no observations yet. Run `curvepanel ingest`.")
    return Contents(snapshot)
