"""Error cells are found in every zipped workbook, however it was written."""

import re
import struct
import zipfile

import openpyxl
import pytest
import xlsxwriter

import ratewright as rw

ERRORS = ["#DIV/0!", "#N/A"]
PACKAGE = "http://schemas.openxmlformats.org/package/2006"
OFFICE = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"


def write_zip(path, parts):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)


# Each writer gives a sheet 'Note', then a sheet 'Book' with a table from B2. 'TX' is merged down
# two rows, and 'paid' holds 5, #DIV/0! and, alone in the last row, #N/A.
def write_xlsb(path):
    def record(kind, body=b""):
        def sevens(n):
            return bytes([n]) if n < 128 else bytes([n & 127 | 128]) + sevens(n >> 7)

        return sevens(kind) + sevens(len(body)) + body

    def wide(text):
        return struct.pack("<I", len(text)) + text.encode("utf-16-le")

    def cell(kind, column, value):
        return record(kind, struct.pack("<II", column, 0) + value)

    def sheet(rows, merges=b""):
        data = b"".join(
            record(0, struct.pack("<IIH3xI", at, 0, 300, 0)) + b"".join(cells)
            for at, cells in enumerate(rows, 1)
        )
        extent = record(148, struct.pack("<4I", 1, len(rows), 1, 2))
        return record(129) + extent + record(145) + data + record(146) + merges + record(130)

    def links(*targets):
        tag = '<Relationship Id="{}" Type="' + OFFICE + '/{}" Target="{}"/>'
        tags = [tag.format(*target) for target in targets]
        return f'<Relationships xmlns="{PACKAGE}/relationships">{"".join(tags)}</Relationships>'

    names = ["Note", "Book"]
    sheets = b"".join(
        record(156, struct.pack("<II", 0, at) + wide(f"rId{name}") + wide(name))
        for at, name in enumerate(names, 1)
    )
    formula = struct.pack("<HI2sI", 0, 2, b"\x1c\x2a", 0)
    book = [
        [cell(6, 1, wide("state".ljust(100))), cell(6, 2, wide("paid"))],
        [cell(6, 1, wide("TX")), cell(5, 2, struct.pack("<d", 5))],
        [cell(3, 2, b"\x07")],
        [cell(11, 2, b"\x2a" + formula)],
    ]
    merge = record(177, struct.pack("<I", 1)) + record(176, struct.pack("<4I", 2, 3, 1, 1))
    workbook = record(131) + record(143) + sheets + record(144) + record(157, bytes(26))
    parts = {
        "[Content_Types].xml": f'<Types xmlns="{PACKAGE}/content-types"><Default Extension="bin" '
        'ContentType="application/vnd.ms-excel.sheet.binary.macroEnabled.main"/></Types>',
        "_rels/.rels": links(("rId1", "officeDocument", "xl/workbook.bin")),
        "xl/workbook.bin": workbook + record(132),
        "xl/_rels/workbook.bin.rels": links(
            *((f"rId{name}", "worksheet", f"worksheets/{name}.bin") for name in names)
        ),
        "xl/worksheets/Note.bin": sheet([[cell(6, 1, wide("note"))], [cell(6, 1, wide("none"))]]),
        "xl/worksheets/Book.bin": sheet(book, merge + record(178)),
    }
    write_zip(path, parts)


def ods_cell(shown, attributes='office:value-type="string"'):
    return f"<table:table-cell {attributes}><text:p>{shown}</text:p></table:table-cell>"


def ods_number(shown, value, attributes=""):
    return ods_cell(shown, f'office:value-type="float" office:value="{value}" {attributes}')


def write_ods(path, book=None):
    def table(name, rows):
        tags = [f"<table:table-row><table:table-cell/>{row}</table:table-row>" for row in rows]
        return f'<table:table table:name="{name}">{"".join(tags)}</table:table>'

    # The first error is as LibreOffice writes it; the second is stored as a zero.
    error = 'office:value-type="string" office:string-value="" calcext:value-type="error"'
    merged = 'office:value-type="string" table:number-rows-spanned="2"'
    book = book or [
        ods_cell("state") + ods_cell("paid"),
        ods_cell("TX", merged) + ods_number(5, 5),
        "<table:covered-table-cell/>" + ods_cell("#DIV/0!", f'table:formula="of:=1/0" {error}'),
        "<table:table-cell/>" + ods_number("#N/A", 0, 'table:formula="of:=NA()"'),
    ]
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    calc = "urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"
    tables = table("Note", [ods_cell("note"), ods_cell("none")]) + table("Book", ["", *book])
    parts = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest/>",
        "content.xml": f'<office:document-content {spaces} xmlns:calcext="{calc}"><office:body>'
        f"<office:spreadsheet>{tables}</office:spreadsheet></office:body>"
        "</office:document-content>",
    }
    write_zip(path, parts)


def write_xlsx(path, change=str):
    book = openpyxl.Workbook()
    book.active.title = "Note"
    book.active["A1"], book.active["A2"] = "note", "none"
    sheet = book.create_sheet("Book")
    for row in ([" "], [" ", "state", "paid"], [" ", "TX", 5], *([" ", " ", x] for x in ERRORS)):
        sheet.append(row)
    sheet.merged_cells.add("B3:B4")
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    write_zip(path, {name: change(xml) if "sheet2" in name else xml for name, xml in parts.items()})


def with_prefix(xml):
    return re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace("xmlns=", "xmlns:x=")


WRITERS = {
    "book.xlsb": write_xlsb,
    "book.ods": write_ods,
    "book.xlsx": write_xlsx,
    "prefixed.xlsx": lambda path: write_xlsx(path, with_prefix),
    "no addresses.xlsx": lambda path: write_xlsx(path, lambda x: re.sub(r' r="\w+"', "", x)),
    "single quotes.xlsx": lambda path: write_xlsx(path, lambda x: x.replace('"', "'")),
}


@pytest.mark.parametrize("name", WRITERS)
def test_error_cells_are_refused_with_their_rows(name, tmp_path):
    WRITERS[name](path := tmp_path / name)
    with pytest.raises(rw.RatewrightError, match=r"'paid'.*'#DIV/0!', '#N/A' in 2 rows \(4, 5\)"):
        rw.read(path, sheet="Book")
    table = rw.read(path, sheet="Book", blank_words=ERRORS).fillna({"state": "", "paid": -1})
    assert table.to_dict("list") == {"state": ["TX", "TX", ""], "paid": [5, -1, -1]}
    assert rw.read(path, sheet="Note").to_dict("list") == {"note": ["none"]}


def test_ods_repeats_leading_zeros_and_uncalculated_formulas(tmp_path):
    twice = 'calcext:value-type="error" table:number-columns-repeated="2"'
    rows = [
        "".join(map(ods_cell, ["zone", "a", "b", "c"])),
        ods_number("0042", 42) + ods_number("Err:502", 0, twice) + ods_number(1, 1),
        ods_number(42, 42) * 3 + '<table:table-cell table:formula="of:=1+1"/>',
    ]
    write_ods(path := tmp_path / "book.ods", rows)
    assert rw.read(path, sheet="Book", columns=["zone"])["zone"].tolist() == ["0042", "42"]
    for column, message in (("b", r"'Err:502' in 1 row \(3\)"), ("c", "no stored values")):
        with pytest.raises(rw.RatewrightError, match=message):
            rw.read(path, sheet="Book", columns=[column])


def test_zeros_that_stand_in_for_formulas_are_not_read_as_values(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "book.xlsx") as book:
        for name, last in (("Uncalculated", 0), ("Calculated", 8)):
            sheet = book.add_worksheet(name)
            sheet.write_column(0, 0, ["a", 0, 4])
            sheet.write_column(0, 1, ["b", "=A2*2"])
            sheet.write_formula(2, 1, "=A3*2", None, last)
    with pytest.raises(rw.RatewrightError, match=r"'b'.*no stored values"):
        rw.read(path, sheet="Uncalculated")
    assert rw.read(path, sheet="Calculated")["b"].tolist() == [0, 8]
