"""What a sheet shows and calamine loses: errors, uncalculated formulas and leading zeros.

calamine gives an error cell as a blank, so each format's own parts are searched for them. Rows and
columns count from 0.
"""

import re
import struct
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from io import BytesIO
from itertools import product
from xml.etree import ElementTree

from ratewright.errors import RatewrightError

MOST_SHEET_CELLS = 100_000_000
UNCALCULATED = "#UNCALCULATED!"
#: Matches what Excel or LibreOffice shows in place of a value, in any language.
ERROR_PATTERN = r"^(?:#(?:N/A|NV|GETTING_DATA|[¡¿]?[A-ZÀ-Ý][A-ZÀ-Ý/0]{2,}[!?]|#{3,})|Err:\d{3})$"

_ANY_ERROR = "#VALUE!"

_TAG = re.compile(rb"<(row|c)(?=[\s/>])([^>]*)>")
_PLACE = re.compile(rb'\sr="([A-Z]*)(\d+)"')
_FILLED_PLACE = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]*(?<!/)>')
_VALUE = re.compile(rb"<v>([^<]+)<")
_FORMULA_END = rb"(?:</f>|<f [^>]*/>)\s*"

# Record types of [MS-XLSB]: BrtRowHdr, BrtCellError and BrtFmlaError, BrtBundleSh, BrtMergeCell.
_XLSB_ROW, _XLSB_ERRORS, _XLSB_SHEET, _XLSB_MERGE = 0, (3, 11), 156, 176
_ERROR_CODES = {
    0x00: "#NULL!",
    0x07: "#DIV/0!",
    0x0F: "#VALUE!",
    0x17: "#REF!",
    0x1D: "#NAME?",
    0x24: "#NUM!",
    0x2A: "#N/A",
}
# The BOOLERR and FORMULA records of an xls file, as far as the row and column of an error value.
_XLS_ERROR = b"[%b]" % re.escape(bytes(_ERROR_CODES))
_XLS_ERROR_CELL = re.compile(
    rb"\x05\x02\x08\x00(.{4})..%b\x01|\x06\x00..(.{4})..\x02.%b...\xff\xff"
    % (_XLS_ERROR, _XLS_ERROR),
    re.DOTALL,
)

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_CALC = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"
_PARAGRAPH = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}p"


@dataclass
class Corrections:
    """The `texts` to put in cells, by row and column, and the (top, bottom, left) of `merges`."""

    texts: dict[tuple[int, int], str] = field(default_factory=dict)
    merges: list[tuple[int, int, int]] = field(default_factory=list)


def corrections(archive: zipfile.ZipFile, sheet: str) -> Corrections:
    """Search one sheet of an xlsx, xlsb or ods workbook."""
    if "xl/workbook.bin" in archive.namelist():
        return _of_xlsb(archive, sheet)
    if "content.xml" in archive.namelist():
        return _of_ods(archive, sheet)
    return _of_xlsx(archive, sheet)


def xls_error_places(data: bytes) -> list[tuple[int, int]]:
    """Give the row and column of each error cell of an xls file, on whichever sheet it is."""
    return sorted({struct.unpack("<HH", b"".join(each)) for each in _XLS_ERROR_CELL.findall(data)})


def check_extent(sheet: str, rows: int, columns: int) -> None:
    """Refuse a sheet whose farthest cell would need a vast grid of empty ones."""
    if rows * columns > MOST_SHEET_CELLS:
        raise RatewrightError(
            f"Sheet '{sheet}' reaches row {rows:,} and column {columns:,}, over the limit of "
            f"{MOST_SHEET_CELLS:,} cells. Delete stray cells, or save it as CSV."
        )


def _part(archive: zipfile.ZipFile, name: str) -> bytes:
    with suppress(KeyError):
        return archive.read(name)
    return b""


def _elements(archive: zipfile.ZipFile, part: str, path: str) -> list[dict[str, str]]:
    """Give the attributes, without namespaces, of the elements at a path in an XML part."""
    found = ElementTree.fromstring(_part(archive, part) or b"<none/>").iterfind(path)
    return [{key.rpartition("}")[2]: text for key, text in each.items()} for each in found]


def _sheet_part(archive: zipfile.ZipFile, workbook: str, ids: list[str], sheet: str) -> bytes:
    for link in _elements(archive, f"xl/_rels/{workbook}.rels", "{*}Relationship"):
        if link.get("Id") in ids:
            name = "xl/" + link["Target"].removeprefix("/").removeprefix("xl/")
            for stored in archive.namelist():
                if stored.replace("\\", "/").casefold() == name.casefold():
                    return archive.read(stored)
    raise RatewrightError(
        f"Sheet '{sheet}' is not stored in the usual place, so it cannot be checked for errors "
        "such as #N/A. Open the workbook and save it again as xlsx."
    )


def _as_error(text: str) -> str:
    return text if re.match(ERROR_PATTERN, text) else _ANY_ERROR


def _of_xlsx(archive: zipfile.ZipFile, sheet: str) -> Corrections:
    sheets = _elements(archive, "xl/workbook.xml", ".//{*}sheet")
    ids = [each.get("id", "") for each in sheets if each.get("name") == sheet]
    xml = _as_excel_writes(_sheet_part(archive, "workbook.xml", ids, sheet))
    if re.search(rb'r="(?:[A-Z]{2}|[A-Z]\d{8})', xml):
        rows, letters = 0, set()
        for cell in _FILLED_PLACE.finditer(xml):
            rows = max(rows, int(cell[2]))
            letters.add(cell[1])
        check_extent(sheet, rows, max(map(_column_count, letters), default=0))

    texts = {place: _as_error(value) for place, value in _cells_marked(xml, rb' t="e"')}
    for style, digits in _zero_padded_styles(archive).items():
        for place, value in _cells_marked(xml, b' s="%d"' % style, numeric=True):
            if value.isdigit():
                texts[place] = value.zfill(digits)
    if b"<f>" in xml or b"<f " in xml:
        texts |= dict.fromkeys(_uncalculated(archive, xml), UNCALCULATED)
    return Corrections(texts)


def _uncalculated(archive: zipfile.ZipFile, xml: bytes) -> list[tuple[int, int]]:
    no_value = rb"(?:<v ?/>|<v></v>)?"
    # XlsxWriter stores 0 for every formula, and asks for a calculation on opening.
    settings = _elements(archive, "xl/workbook.xml", "{*}calcPr")
    asks = any(each.get("fullCalcOnLoad") in ("1", "true") for each in settings)
    if asks and not re.search(_FORMULA_END + rb"<v>(?!0?</v>)", xml):
        no_value = rb"(?:<v ?/>|<v>0?</v>)?"
    marked = _cells_marked(xml, _FORMULA_END + no_value + rb"\s*</c>", numeric=True)
    return [place for place, _ in marked]


def _as_excel_writes(xml: bytes) -> bytes:
    """Drop a namespace prefix, and give each cell its address first, as other writers may not."""
    if root := re.search(rb"<(\w+:)worksheet\b", xml[:2000]):
        xml = xml.replace(b"<" + root[1], b"<").replace(b"</" + root[1], b"</")
    if b"<c>" not in xml and xml.count(b"<c ") == xml.count(b'<c r="'):
        return xml
    row = column = 0

    def addressed(tag: re.Match[bytes]) -> bytes:
        nonlocal row, column
        attributes = tag[2].replace(b"'", b'"')
        place = _PLACE.search(attributes)
        if tag[1] == b"row":
            row, column = int(place[2]) if place else row + 1, 0
            return tag[0]
        row, column = (int(place[2]), _column_count(place[1])) if place else (row, column + 1)
        return b'<c r="%b%d"%b>' % (_column_letters(column), row, _PLACE.sub(b"", attributes))

    return _TAG.sub(addressed, xml)


def _column_count(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _column_letters(count: int) -> bytes:
    return _column_letters((count - 1) // 26) + bytes([65 + (count - 1) % 26]) if count else b""


def _zero_padded_styles(archive: zipfile.ZipFile) -> dict[int, int]:
    """Give the styles, such as the ZIP code format 00000, that show leading zeros."""
    digits = {
        each.get("numFmtId"): len(code)
        for each in _elements(archive, "xl/styles.xml", "{*}numFmts/{*}numFmt")
        if re.fullmatch("0{2,15}", code := each.get("formatCode", ""))
    }
    styles = [each.get("numFmtId") for each in _elements(archive, "xl/styles.xml", "{*}cellXfs/*")]
    return {at: digits[style] for at, style in enumerate(styles) if style in digits}


def _cells_marked(
    xml: bytes, mark: bytes, *, numeric: bool = False
) -> Iterator[tuple[tuple[int, int], str]]:
    """Give the place and value of each cell whose XML holds the mark."""
    for found in re.finditer(mark, xml):
        start = xml.rfind(b"<c ", max(found.start() - 50_000, 0), found.start())
        if start < 0:
            continue
        cell = xml[start : xml.find(b"</c>", start)]
        tag = cell[: cell.find(b">") + 1]
        inside = found.start() <= start + len(cell) and not tag.endswith(b"/>")
        is_text = re.search(rb' t="[^n]', tag)
        if inside and not (numeric and is_text) and (place := _PLACE.search(tag)):
            value = _VALUE.search(cell)
            row, column = int(place[2]) - 1, _column_count(place[1]) - 1
            yield (row, column), value[1].decode() if value else ""


def _records(data: bytes, *kinds: int) -> Iterator[tuple[int, bytes]]:
    """Give the xlsb records of some types. Type and size are written seven bits to a byte."""
    at, end = 0, len(data)
    try:
        while at < end:
            kind = data[at]
            if kind > 127:
                at += 1
                kind = kind & 127 | data[at] << 7
            size, shift, at = data[at + 1] & 127, 7, at + 2
            while data[at - 1] > 127 and shift < 28:
                size, shift, at = size | (data[at] & 127) << shift, shift + 7, at + 1
            if kind in kinds:
                yield kind, data[at : at + size]
            at += size
    except IndexError:
        raise EOFError("a record is cut short") from None


def _of_xlsb(archive: zipfile.ZipFile, sheet: str) -> Corrections:
    ids = []
    for _, body in _records(archive.read("xl/workbook.bin"), _XLSB_SHEET):
        # Two texts follow the sheet's state and number, each after its length: the link, the name.
        link_end = 12 + 2 * struct.unpack_from("<I", body, 8)[0]
        if body[link_end + 4 :] == sheet.encode("utf-16-le"):
            ids.append(body[12:link_end].decode("utf-16-le", "replace"))
    data = _sheet_part(archive, "workbook.bin", ids, sheet)
    found, row = Corrections(), 0
    for kind, body in _records(data, _XLSB_ROW, _XLSB_MERGE, *_XLSB_ERRORS):
        if kind == _XLSB_ROW:
            (row,) = struct.unpack_from("<I", body)
        elif kind == _XLSB_MERGE:
            found.merges.append(struct.unpack_from("<3I", body))
        else:
            column, code = struct.unpack_from("<I4xB", body)
            found.texts[row, column] = _ERROR_CODES.get(code, _ANY_ERROR)
    return found


def _of_ods(archive: zipfile.ZipFile, sheet: str) -> Corrections:
    found, row, current = Corrections(), 0, None
    content = BytesIO(archive.read("content.xml"))
    for event, element in ElementTree.iterparse(content, ("start", "end")):
        if element.tag == _TABLE + "table":
            if current == sheet:
                break
            current = element.get(_TABLE + "name") if event == "start" else None
        elif event == "end" and element.tag == _TABLE + "table-row":
            if current == sheet:
                rows, column = range(row, row + _count(element, "rows-repeated")), 0
                for cell in element:
                    columns = range(column, column + _count(cell, "columns-repeated"))
                    if text := _ods_correction(cell):
                        check_extent(sheet, rows.stop, columns.stop)
                        found.texts |= dict.fromkeys(product(rows, columns), text)
                    if (spanned := _count(cell, "rows-spanned")) > 1:
                        found.merges.append((row, row + spanned - 1, column))
                    column = columns.stop
                row = rows.stop
            element.clear()
    return found


def _count(element: ElementTree.Element, what: str) -> int:
    written = element.get(f"{_TABLE}number-{what}", "")
    return int(written) if written.isdecimal() else 1


def _ods_correction(cell: ElementTree.Element) -> str | None:
    paragraph, kind = cell.find(_PARAGRAPH), cell.get(_OFFICE + "value-type")
    shown = "" if paragraph is None else "".join(paragraph.itertext())
    if "error" in (kind, cell.get(_CALC + "value-type")):
        return _as_error(shown)
    if cell.get(_TABLE + "formula"):
        # Some writers store an error as the number 0; a row of # only means a narrow column.
        if shown.strip("#") and re.match(ERROR_PATTERN, shown):
            return shown
        if kind is None and paragraph is None:
            return UNCALCULATED
    padded = kind == "float" and shown[:1] == "0" and shown[1:].isdecimal()
    return shown if padded and cell.get(_OFFICE + "value") == (shown.lstrip("0") or "0") else None
