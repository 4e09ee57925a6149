"""Open a file or a DataFrame as grids, within the size limits. The content decides the format."""

import gzip
import io
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

import pandas as pd

from capexopt import limits
from capexopt.tables.cells import fold, nearest
from capexopt.tables.formats.delimited import text_grids
from capexopt.tables.formats.frames import frame_grid, parquet_grid
from capexopt.tables.formats.ods import ods_grids
from capexopt.tables.grid import SAVE_AGAIN, Grid, reporting_damage, require_at_most
from capexopt.tables.options import Options, TableError, TooLargeError

_TABLE_SUFFIXES = {".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods", ".parquet", ".gz", ".zip"}
_DEEPEST = 3  # archives inside one another, as a gzip inside a zip inside a zip
_MOST_MEMBERS = 200  # that are opened to see which has the columns


def _table_members(archive: zipfile.ZipFile) -> list[str]:
    """The members that may be tables, without what macOS and Office leave beside them."""
    names = []
    for member in archive.infolist():
        path = PurePosixPath(member.filename.replace("\\", "/"))
        if not member.is_dir() and "__MACOSX" not in path.parts and not path.name.startswith((".", "~$")):
            names.append(member.filename)
    return [name for name in names if PurePosixPath(name).suffix.casefold() in _TABLE_SUFFIXES] or names


@dataclass
class _Opener:
    """Opens one file, and counts all that is unpacked from it against one limit."""

    options: Options
    expected: Sequence[str]
    unpacked: int = 0

    def count(self, size: int) -> None:
        self.unpacked += size
        require_at_most(self.unpacked, limits.TABLE_BYTES, "bytes unpacked")

    def grids(self, data: bytes, depth: int = 0) -> list[Grid]:
        if depth > _DEEPEST:
            raise TableError("holds archives inside archives. Unpack it first.")
        if data.startswith(b"\x1f\x8b"):
            with gzip.open(io.BytesIO(data)) as packed:
                data = packed.read(limits.TABLE_BYTES - self.unpacked + 1)
            self.count(len(data))
            return self.grids(data, depth + 1)
        if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return self._zip_grids(data, depth)
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            from capexopt.tables.formats.xls import xls_grids  # each workbook's library loads only if needed

            return xls_grids(data)
        if data.startswith(b"PAR1\x15"):
            return [parquet_grid(data, self.count)]
        return text_grids(data, self.options, self.expected)

    def _zip_grids(self, data: bytes, depth: int) -> list[Grid]:
        archive = zipfile.ZipFile(io.BytesIO(data))
        names = archive.namelist()
        is_excel = any(name.startswith("xl/") for name in names) or "[Content_Types].xml" in names
        if not is_excel and "content.xml" not in names:
            return self._member_grids(archive, depth)
        self.count(sum(part.file_size for part in archive.infolist()))
        if "xl/workbook.bin" in names:
            raise TableError(f"is a binary workbook (.xlsb). {SAVE_AGAIN}")
        if not is_excel:
            return ods_grids(archive)
        from capexopt.tables.formats.xlsx import xlsx_grids

        return xlsx_grids(data, archive)

    def _member_grids(self, archive: zipfile.ZipFile, depth: int) -> list[Grid]:
        names = _table_members(archive)
        if self.options.member is not None and depth == 0:
            names = self._named_member(self.options.member, archive.namelist())
        if len(names) > _MOST_MEMBERS:
            remedy = f"Name one with {self.options.spelled('member')}."
            raise TableError(f"holds {len(names):,} files. {remedy}", "member")
        grids, failures = [], []
        for name in names:
            try:
                opened = self.grids(self._read(archive, name), depth + 1)
            except TooLargeError as error:
                remedy = f" Or name one file with {self.options.spelled('member')}." * (len(names) > 1)
                raise TooLargeError(error.message + remedy) from None
            except TableError as error:  # perhaps only a read-me; it matters if nothing else is a table
                failures.append(TableError(f"holds {name}, which {error.message}", error.key))
                continue
            grids += [
                replace(grid, member=f"{name}/{grid.member}" if grid.member else name) for grid in opened
            ]
        if failures and not grids:
            raise failures[0]
        notes = tuple(f"The archive {failure.message}" for failure in failures)
        return [replace(grid, notes=grid.notes + notes) for grid in grids]

    def _read(self, archive: zipfile.ZipFile, name: str) -> bytes:
        member = archive.getinfo(name)
        if member.flag_bits & 1:
            raise TableError("is locked with a password. Unpack it first.")
        self.count(member.file_size)
        with reporting_damage(), archive.open(member) as file:
            return file.read(member.file_size)  # and no more, even if the archive understates the size

    @staticmethod
    def _named_member(wanted: str, names: list[str]) -> list[str]:
        found = [name for name in names if name == wanted]
        found = found or [n for n in names if fold(wanted) in (fold(n), fold(PurePosixPath(n).name))]
        if not found:
            raise TableError(f"holds no file {wanted!r}. Use one of: {nearest(wanted, names)}.", "member")
        return found


def open_grids(source: Path | pd.DataFrame, options: Options, expected: Sequence[str]) -> list[Grid]:
    """Every way to see `source` as rows. `expected` are names and values that it may hold."""
    with reporting_damage():
        if isinstance(source, pd.DataFrame):
            return [frame_grid(source)]
        if not source.is_file():
            raise TableError(f"is not a file in {source.parent.absolute()}. Check the path.")
        require_at_most(source.stat().st_size, limits.TABLE_BYTES, "bytes")
        return _Opener(options, expected).grids(source.read_bytes())
