"""What the sections of a running study share: its files, its seed and its report so far."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from ratewright.data import read
from ratewright.errors import RatewrightError, listed, suggestion
from ratewright.reports.blocks import Block
from ratewright.study.section import Source


@dataclass
class Work:
    """A study under way.

    Attributes
    ----------
    folders : sequence of Path
        Where a file named in the study is looked for, in order.
    chapters : dict
        The report's blocks so far, by the title of their chapter.
    results : dict
        Further results for `StudyRun.results`, by the section that made them.
    """

    folders: Sequence[Path]
    seed: int
    chapters: dict[str, list[Block]] = field(default_factory=dict)
    results: dict[str, Any] = field(default_factory=dict)

    def locate(self, file: str | None) -> Path:
        """Find an input file or folder."""
        if not file or "\0" in file:
            raise RatewrightError('Name the file, as in file = "policies.csv".')
        try:
            for folder in self.folders:
                if (folder / file).exists():
                    return folder / file
            near = [it.name for folder in self.folders for it in (folder / file).parent.glob("*")]
        except OSError as error:
            raise RatewrightError(f"Cannot open '{file}'. {error.strerror}.") from None
        hint = suggestion(Path(file).name, near)
        if not hint.startswith("Did"):
            hint = "If the data is in another folder, name that with --data-dir."
        folders = listed([str(folder) for folder in self.folders])
        raise RatewrightError(f"There is no file '{file}' in {folders}. {hint}")

    def read(self, source: Source) -> pd.DataFrame:
        """Read a data file with its options."""
        return read(self.locate(source.file), file_rows=True, **source.reader_options())

    def add(self, chapter: str, *blocks: Block) -> None:
        """Add to a chapter of the report. One of a new title goes before Plans."""
        self.chapters.setdefault(chapter, []).extend(blocks)
