"""The exhibit of a first look at a table."""

from ratewright.data import Profile
from ratewright.reports.blocks import Exhibit, Figures, Table, exhibit


@exhibit.register
def _profile(result: Profile) -> Exhibit:
    return Exhibit(
        result.title,
        [
            Figures(result.figures(), result.formats),
            Table("Columns", result.table, result.formats),
            Table("Trouble", result.trouble, result.formats),
        ],
    )
