"""Formats that are known by their first bytes and are not read, each with what to do about it."""

import re

_EXPORT = "Export its rows as CSV or Parquet"
_UNREAD = {
    rb"PK\x03\x04": "a zip archive or a spreadsheet. Unpack it, or save the sheet as CSV",
    rb"\xd0\xcf\x11\xe0": "a spreadsheet. Save the sheet as CSV",
    rb"7z\xbc\xaf": "a 7-Zip archive. Unpack it",
    rb"Rar!\x1a": "a RAR archive. Unpack it",
    rb"(?s).{257}ustar[\0 ]": "a tar archive. Unpack it",
    rb"\x1f\x9d": "packed with compress. Unpack it: zcat FILE | nasa-stream replay - ...",
    rb"\xff\x06\0\0sNaPpY|\x82SNAPPY": "packed with Snappy. Unpack it",
    rb"ARROW1\0|FEA1\0|\xff{4}(?s:..)\0\0": f"an Arrow or Feather file. {_EXPORT}",
    rb"ORC[\0-\x09\x0b-\x1f\x80-\xff]|ORC\n.{0,40}\0": f"an ORC file. {_EXPORT}",
    rb"SQLite format 3\0": f"an SQLite database. {_EXPORT}",
    rb"(?s).{8}DUCK.\0": f"a DuckDB database. {_EXPORT}",
    rb"\x89HDF": f"an HDF5 file. {_EXPORT}",
    rb"CDF[\x01\x02\x05]": f"a NetCDF file. {_EXPORT}",
    rb"\x93NUMPY": f"a NumPy array. {_EXPORT}",
    rb"\x80[\x02-\x05]": f"a Python pickle. {_EXPORT}",
    rb"RD[XA][23]\n|X\n\0\0\0": f"an R data file. {_EXPORT}",
    rb"MATLAB \d\.\d MAT": f"a MATLAB file. {_EXPORT}",
    rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\0": f"a Stata file. {_EXPORT}",
    rb"\$FL[23]@": f"an SPSS file. {_EXPORT}",
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": f"a SAS file. {_EXPORT}",
    rb"%PDF-": "a PDF document, not data",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype html|html|table)[\s>]": (
        "an HTML page. If it was downloaded, fetch the raw file instead"
    ),
    rb"(\xef\xbb\xbf)?\s*<\?xml": "XML. Convert it to CSV or JSON Lines",
    rb"version https://git-lfs": "a Git LFS pointer. Fetch its content: git lfs pull",
    rb"PGDMP|--\r?\n-- PostgreSQL database dump|-- (MySQL|MariaDB) dump": (
        f"an SQL dump. {_EXPORT}"
    ),
    rb"(?s)\0{4}.{4}\0.{7}\x02": "a Kafka log segment. Copy its topic with nasa-stream record",
    rb"\s*\|.*\|\s*\n\|[ :]*---": "a Markdown table. Save it as CSV",
    rb"([-+]?[\d.]+(:[\d.]+)? )+('?\S*)?\|\w* \S+:[-\d.]|([-+]?[\d.]+ )+\S*\|\w+ [A-Za-z_]\w* \w": (
        "in Vowpal Wabbit's format, which is not read. Convert it to LIBSVM, CSV or JSON Lines"
    ),
}


def unread_format(head: bytes) -> str | None:
    """Say what a file is and what to do about it, if it is of a known format that is not read."""
    start = head[:1024]
    return next((what for mark, what in _UNREAD.items() if re.match(mark, start)), None)
