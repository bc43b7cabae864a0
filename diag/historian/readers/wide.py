"""Wide tables: a column for each tag, perhaps with its own time and quality beside it."""

import re
from collections import defaultdict
from dataclasses import replace

from diag.historian.readers.grid import Row
from diag.historian.readers.layout import Body, Channel, Clock, Layout, cell, filled
from diag.historian.readers.names import Header, Names
from diag.historian.readers.numbers import is_number
from diag.historian.readers.quality import holds_qualities, qualities_of
from diag.historian.readers.units import unwrapped
from diag.historian.readers.words import loose_role_of, role_of

_HEADER_ROWS = 40


def wide_layout(body: Body, names: Names, quality: str | None, label: str) -> Layout | None:
    """`label` is the name of the file or sheet: the tag of a table with one plain value column."""
    candidates = range(max(0, len(body.above) - _HEADER_ROWS), len(body.above))
    known = {
        i: len({names.header(text).tag for text in body.above[i]} - {None}) for i in candidates
    }
    if not known:
        return None
    position = max(reversed(candidates), key=lambda i: (known[i], filled(body.above[i]) > 1))
    table = _Wide(body, names, position)
    if not known[position] and not table.name_after(label):
        return None
    return table.layout(quality)


class _Wide:
    def __init__(self, body: Body, names: Names, position: int) -> None:
        self.body, self.names, self.position = body, names, position
        self.below = body.above[position + 1 :]
        self.width = max(map(len, body.above[position:]))
        self.titles = [cell(body.above[position], index) for index in range(self.width)]
        self.around = self.below + self._rows_above()
        self.headers: list[Header] = []
        for index in range(self.width):
            self.headers.append(self._header(index))
        if self.width < body.width and self.headers[-1].tag and self.headers[-1].role == "time":
            self.titles.append("")  # the last tag stands over its time, and has no cell after it
            self.headers.append(self._header(self.width))
            self.width += 1

    def _rows_above(self) -> list[Row]:
        """Those that belong to the header: units and descriptions may come before the tags."""
        rows = self.body.above[max(0, self.position - 6) : self.position][::-1]
        return rows[: next((i for i, row in enumerate(rows) if not filled(row)), len(rows))]

    def _header(self, index: int) -> Header:
        title = self.titles[index]
        header = self.names.header(title)
        lower = (self.names.header(cell(row, index)) for row in self.below)
        under = next((h for h in lower if h.role and h.role != "tag" and len(h.word) > 1), None)
        before = self.headers[-1] if self.headers else Header()
        if self._is_time(index, header, under):
            owner = (
                header
                if header.tag and not role_of(title)
                else Header(header.owner * bool(header.role))
            )
            return replace(owner, role="time")
        if under and under.role != "time" and not header.role:
            owner = header if title else before
            return Header(
                owner.owner, owner.tag, under.role, under.word, under.remark or owner.remark
            )
        continues = not title or is_number(title) or (header.role == "value" and not header.owner)
        if before.role == "time" and before.tag and continues and not header.tag:
            return Header(before.owner, before.tag, "value", remark=header.remark or before.remark)
        if not header.tag and not header.role and holds_qualities(self.body.column(index)):
            # 'F1 Sts' is F1's quality, but 'Analyser' with the state Bad is only another tag.
            belongs = not title or (before.owner and title.startswith(before.owner))
            return (
                replace(before, role="quality", word=title) if belongs and before.owner else header
            )
        return header

    def _is_time(self, index: int, header: Header, under: Header | None) -> bool:
        said = "time" in (header.role, under and under.role)
        if header.tag and not said:
            return self.body.holds_dates(index) or (index == 0 and self._heads_pair(index))
        title = "time" if said else self.titles[index]
        if self.body.holds_times(index, title) or self.body.holds_times_of_day(index, title):
            return True
        return said and not self.body.column(index)

    def _heads_pair(self, index: int) -> bool:
        return not cell(self.titles, index + 1) and self.body.holds_times(index, "time")

    def name_after(self, label: str) -> bool:
        values = [index for index, header in enumerate(self.headers) if header.role == "value"]
        tag = self.names.tag(label)
        if tag and len(values) == 1 and not self.headers[values[0]].owner:
            self.headers[values[0]] = replace(self.headers[values[0]], owner=label, tag=tag)
            return True
        return False

    def layout(self, quality: str | None) -> Layout | None:
        values = [i for i, h in enumerate(self.headers) if h.role in (None, "value") and h.owner]
        clocks = self._clocks(values)
        matched = self._best_columns(values)
        if not clocks or not matched:
            return None
        marks, unit_columns = self._companions("quality", values), self._companions("unit", values)
        units = self._units(matched)
        channels = [
            Channel(
                index,
                clocks[index],
                self.headers[index].tag,
                qualities=qualities_of(
                    {c: self.headers[c].word for c in marks[index]}, self.titles[:50], quality
                ),
                unit=units.get(index, ""),
                unit_column=next(filter(self._may_hold_units, unit_columns[index]), None),
            )
            for index in matched
            if index in clocks
        ]
        several = len({channel.clock for channel in channels}) > 1
        return Layout(
            "wide, with several time columns" if several else "wide",
            self.body.start(self.position, channels[0].clock),
            self.width,
            channels,
            [self.titles, *self.around],
            unknown=[self.titles[i] or self.headers[i].owner for i in values if i not in matched],
        )

    def _may_hold_units(self, index: int) -> bool:
        return not self.body.mostly(index, re.compile(r"(.* )?\d+").fullmatch)

    def _best_columns(self, values: list[int]) -> list[int]:
        """Of F1, 'F1 (avg)' and 'F1 (setpoint)', the plainest."""
        ranks: dict[str, dict[int, int]] = defaultdict(dict)
        for index in values:
            header = self.headers[index]
            if header.tag:
                odd = header.remark and not self.names.is_unit(header.remark, header.tag)
                below = any(cell(row, index).lower() in ("min", "max") for row in self.below)
                ranks[header.tag][index] = 2 if odd or below else int(header.role == "value")
        best = (i for of in ranks.values() for i, rank in of.items() if rank == min(of.values()))
        return sorted(best)

    def _clocks(self, values: list[int]) -> dict[int, Clock]:
        """A tag's own time column; else the nearest before it, or after it if all come after."""
        groups = self._time_groups()
        zones = {i: self.titles[i] for i, h in enumerate(self.headers) if h.role == "zone"}
        clocks = {}
        for group in groups:
            titles = {index: self._time_title(index) for index in group}
            clock = self.body.clock(titles | zones)
            if clock or len(groups) > 1:
                clocks[group[0]] = clock or Clock(group[0])
        if not clocks or not values:
            return {}
        owned = {
            self.headers[i].owner: clock for i, clock in clocks.items() if self.headers[i].owner
        }
        firsts = sorted(clocks)
        trailing = values[0] < firsts[0] and values[-1] < firsts[-1]
        found, nearest = {}, firsts[-1] if trailing else firsts[0]
        for index in sorted([*values, *firsts], reverse=trailing):
            nearest = index if index in clocks else nearest
            found[index] = owned.get(self.headers[index].owner, clocks[nearest])
        return found

    def _time_title(self, index: int) -> str:
        header = self.headers[index]
        own = (
            self.titles[index].replace(header.owner, "").strip(" ._")
            if header.tag
            else self.titles[index]
        )
        lines = [own, *(cell(row, index) for row in self.below)]
        said = [line for line in lines if loose_role_of(line) == "time" or "UTC" in line]
        return " ".join(said) if said or header.tag else own

    def _time_groups(self) -> list[list[int]]:
        """Time columns that stand side by side. A date with another name is no reading's time."""
        columns = [index for index, header in enumerate(self.headers) if header.role == "time"]
        groups: list[list[int]] = []
        for index in columns:
            if groups and groups[-1][-1] == index - 1:
                groups[-1].append(index)
            else:
                groups.append([index])
        owners = {header.owner for header in self.headers if header.role != "time"} - {""}

        def is_clock(index: int) -> bool:
            title = self.titles[index]
            like_first = title == self.titles[columns[0]]
            return (
                like_first
                or not title
                or bool(role_of(title))
                or self.headers[index].owner in owners
            )

        named = [group for group in groups if any(map(is_clock, group))]
        dated = [group for group in named if any(map(self.body.holds_dates, group))]
        # A date at one end of the table and a clock at the other are one time.
        if len(dated) == 1 and not any(self.headers[i].owner in owners for i in columns):
            return [[index for group in named for index in group]]
        return named

    def _companions(self, role: str, values: list[int]) -> dict[int, list[int]]:
        """Each value column's columns of this role: named after it, behind it, or for all."""
        found: dict[int, list[int]] = defaultdict(list)
        columns = [index for index, header in enumerate(self.headers) if header.role == role]
        by_owner = defaultdict(list)
        for value in values:
            by_owner[self.headers[value].tag or self.headers[value].owner].append(value)
        plain = [index for index in columns if not self.headers[index].owner]
        for_all = not any(values[0] < index < values[-1] for index in plain)
        leading = bool(plain) and plain[0] < values[0] and plain[-1] < values[-1]
        for index in columns:
            header = self.headers[index]
            if header.owner:
                owners = by_owner[header.tag or header.owner]
            elif for_all:
                owners = values
            elif leading:
                owners = [value for value in values if value > index][:1]
            else:
                owners = [value for value in values if value < index][-1:]
            for value in owners:
                found[value].append(index)
        return found

    def _units(self, matched: list[int]) -> dict[int, str]:
        """From brackets in the header, or else from a row of units."""
        units: dict[int, str] = {}
        for row in reversed(self.around):
            labelled = any(role_of(text) == "unit" for text in row[: matched[0]])
            said = {index: unwrapped(cell(row, index)) for index in matched}
            fitting = sum(self._is_unit(text, index) for index, text in said.items())
            if labelled or 0 < 2 * fitting >= sum(map(bool, said.values())):
                units |= {index: text for index, text in said.items() if text}
            elif found := re.fullmatch(r"\W*(\w[\w .]*?)\s*[:=]\s*(.+)", " ".join(row).strip()):
                units |= (
                    dict.fromkeys(matched, found[2])
                    if role_of(found[1]) == "unit" and self._is_unit(found[2], matched[0])
                    else {}
                )
        for index in matched:
            remark = unwrapped(self.headers[index].remark)
            # A word or two in brackets describes the tag, but a short sign is a unit, known or not.
            if self._is_unit(remark, index) or re.fullmatch(r"\S{1,3}|\S+/\S+", remark):
                units[index] = remark
        return units

    def _is_unit(self, text: str, index: int) -> bool:
        return bool(text) and self.names.is_unit(text, str(self.headers[index].tag))
