"""The envelope of a saved file: what it holds, and in which version of the format."""

import json
import re
from pathlib import Path
from typing import Any

from ratewright.errors import RatewrightError
from ratewright.reports.atomic import PathLike, writing
from ratewright.version import __version__

FORMAT_VERSION = 1
KINDS = ("plan", "fit")


def check_version(version: Any) -> None:
    """Refuse a format version that this release cannot read."""
    # A table that has been through pandas or R may spell it 1.0.
    digits = re.fullmatch(r"([1-9]\d{0,8})(?:[.,]0+)?", str(version).strip())
    if not digits:
        raise RatewrightError(
            f"Its format version is {version!r}, not a whole number from 1. The file is damaged: "
            "save or export it again."
        )
    if int(digits[1]) > FORMAT_VERSION:
        raise RatewrightError(
            f"It has format version {version}, which is newer than ratewright {__version__} reads "
            f"(up to {FORMAT_VERSION}). Upgrade ratewright."
        )


def write_document(kind: str, content: dict[str, Any], path: PathLike) -> None:
    """Write content in its envelope, as JSON."""
    document = {
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "written_by": f"ratewright {__version__}",
        kind: content,
    }
    text = json.dumps(document, indent=1, default=lambda number: number.item())
    with writing(path) as temporary:
        temporary.write_text(text + "\n", encoding="utf-8")


def parse_json(text: str | bytes) -> Any:
    """Read JSON, saying where it is damaged."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise RatewrightError(
            f"Its JSON is damaged or cut short ({error}). Save it again, or restore a copy."
        ) from None


def read_document(path: Path) -> tuple[str, dict[str, Any]]:
    """Give the kind and the content of a saved file."""
    try:
        document = parse_json(path.read_bytes())
    except OSError as error:
        raise RatewrightError(f"{error.strerror or error}.") from error
    if not isinstance(document, dict) or "format_version" not in document:
        raise RatewrightError("It has no format_version, so it was not written by rw.save.")
    check_version(document["format_version"])
    kind = document.get("kind")
    if kind not in KINDS or not isinstance(document.get(kind), dict):
        raise RatewrightError(
            f"It says that its kind is {kind!r}, but holds neither a plan nor a fit. Save it again."
        )
    return kind, document[kind]
