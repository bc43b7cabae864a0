"""Reports of a stored period, as the content of a file."""

import io
from datetime import datetime

from diag.historian.database import Store
from diag.plant.model import Plant
from diag.service import tables
from diag.service.exporting import export
from diag.service.history import stored_windows
from diag.service.reconciling import reconcile_windows
from diag.service.turns import solving


def csv_file(store: Store, plant: Plant, what: str, start: datetime, end: datetime) -> bytes:
    """As `diag export` gives it."""
    content = io.BytesIO()
    for number, frame in enumerate(export(store, plant, what, start, end)):
        tables.write_csv(frame, content, header=not number)
    return content.getvalue()


def excel_file(store: Store, plant: Plant, start: datetime, end: datetime) -> bytes:
    content = io.BytesIO()
    tables.write_excel(export(store, plant, "results", start, end), content)
    return content.getvalue()


def html_file(store: Store, plant: Plant, start: datetime, end: datetime) -> bytes:
    """As `diag reconcile --out` gives it: each window stands alone."""
    from diag.service.html_report import html_report

    with solving:
        parts = reconcile_windows(plant, lambda: stored_windows(store, plant, start, end))
        return html_report(parts).encode()
