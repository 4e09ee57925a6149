"""Keep the rows that `where` asks for."""

from collections import Counter

from capexopt.scenario.register.entries import Columns, Entry
from capexopt.scenario.register.report import Keys, Report
from capexopt.scenario.register.share_columns import listed_shares
from capexopt.scenario.register.shares import Holding, names_in
from capexopt.tables.cells import counted, listing, nearest, text
from capexopt.tables.filtering import filter_key, keys_of


def select(entries: list[Entry], keys: Keys, columns: Columns, report: Report) -> None:
    """Mark the entries that fail a filter. Each filter sees the rows that pass those before it."""
    for column, (name, values) in zip(columns.filters, keys.where.items(), strict=True):
        kept = [entry for entry in entries if entry.selected]
        cells = [entry.cell(column) for entry in kept]
        present = Counter(cells)
        may_be_shared = column == columns.owner and keys.shares is not False
        held = {cell: {cell, *(names_in(cell) if may_be_shared else ())} for cell in present}
        if may_be_shared and columns.share is not None:
            for entry, cell in zip(kept, cells, strict=True):
                held[cell].update(name for name, _ in listed_shares(entry, cell, columns.share) or ())
        matched_by = {cell: set(map(filter_key, names)) for cell, names in held.items()}
        matching: set[str] = set()
        unmatched = []
        for value in values:
            wanted = keys_of(value)
            found = {cell for cell in present if matched_by[cell] & wanted}
            matching |= found
            unmatched += [] if found else [value]
        if not matching:
            among = " among the rows that the other filters keep" * (len(kept) < len(entries))
            known = nearest(text(values[0]) if values else "", [c for c, _ in present.most_common()], 25)
            remedy = (
                f"Use one of the values present: {known}." if known else "It is blank; remove the filter."
            )
            if known and "" in present:
                remedy += " If a blank cell means the one above it, set fill_down."
            report.problem("where", f"has no row with {name!r} = {listing(values) or '[]'}{among}. {remedy}")
            continue
        if unmatched:
            report.notes.append(f"No row that is kept has {name!r} = {listing(unmatched)}.")
        for entry, cell in zip(kept, cells, strict=True):
            entry.selected = cell in matching
        if dropped := sum(count for cell, count in present.items() if cell not in matching):
            report.notes.append(
                f"Left out {counted(dropped, 'row')} where {name!r} is not {listing(values)}."
            )


def of_selected_owners(holdings: list[Holding], keys: Keys, columns: Columns) -> list[Holding]:
    """Under a filter on the owner, only that owner's part of a shared plant."""
    for column, values in zip(columns.filters, keys.where.values(), strict=True):
        if column == columns.owner:
            wanted = set().union(*map(keys_of, values))
            holdings = [
                h for h in holdings if {filter_key(h.owner), filter_key(h.entry.cell(column))} & wanted
            ]
    return holdings
