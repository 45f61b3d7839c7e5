"""The .pvd file that lists a run's frames, and the frames' names. Read and written by one rank."""

from __future__ import annotations

import re
from pathlib import Path
from xml.etree import ElementTree

from ..support.files import write_atomically
from .journal import Moment

# In comments, which no reader of the format minds.
_RUN = " firedrake_mhd run {} "
_MOMENT = " step {} mark {} "


class FrameIndex:
    """The frames of one run.

    Attributes:
        folder: Where the frames are.
        stem: What their names start with. Firedrake writes it into them as ASCII, unescaped.
        entries: The moment and the file's name of each listed frame, by its number.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self.folder = path.with_suffix("")
        is_plain = path.stem.isascii() and not re.search('[<&"]', path.stem)
        self.stem = path.stem if is_plain else "frame"
        self._name = re.compile(re.escape(self.stem) + r"_(\d+)(_\d+)?\.p?vtu")
        self.entries: dict[int, tuple[Moment, str]] = {}

    @property
    def next_number(self) -> int:
        """The number that follows the listed ones."""
        return max(self.entries, default=-1) + 1

    def files(self) -> dict[Path, int]:
        """The files of all frames, listed or not, with the number of each one's frame."""
        matches = {path: self._name.fullmatch(path.name) for path in self.folder.glob("*vtu")}
        return {path: int(match[1]) for path, match in matches.items() if match}

    def later_files(self) -> list[Path]:
        """Those of the frames that come after the listed ones."""
        first = self.next_number
        return [path for path, number in self.files().items() if number >= first]

    def read(self, identity: str) -> bool:
        """Take the file's entries. Returns whether it is a whole index of that run."""
        data = self._path.read_bytes()
        self.entries = {}
        parser = ElementTree.XMLParser(target=ElementTree.TreeBuilder(insert_comments=True))
        try:
            step = mark = 0
            for entry in ElementTree.fromstring(data, parser).iter():
                if noted := re.fullmatch(_MOMENT.format(r"(\d+)", r"(\d+)"), entry.text or ""):
                    step, mark = map(int, noted.groups())
                elif entry.tag == "DataSet":
                    match = self._name.fullmatch(entry.attrib["file"].rpartition("/")[2])
                    if not match:
                        return False
                    moment = Moment(float(entry.attrib["timestep"]), step, mark)
                    self.entries[int(match[1])] = moment, match[0]
        except (ElementTree.ParseError, LookupError, ValueError):
            return False
        return identity.encode() in data

    def write(self, identity: str) -> None:
        """Replace the file."""
        root = ElementTree.Element(
            "VTKFile", type="Collection", version="0.1", byte_order="LittleEndian"
        )
        root.append(ElementTree.Comment(_RUN.format(identity)))
        collection = ElementTree.SubElement(root, "Collection")
        for moment, name in self.entries.values():
            attributes = {"timestep": str(moment.time), "file": f"{self.folder.name}/{name}"}
            collection.append(ElementTree.Comment(_MOMENT.format(moment.step, moment.mark)))
            ElementTree.SubElement(collection, "DataSet", attributes)
        ElementTree.indent(root)
        text = ElementTree.tostring(root, "utf-8", xml_declaration=True).decode()
        write_atomically(self._path, text + "\n")

    def delete_later_files(self) -> None:
        """Delete the frames that come after the listed ones."""
        for path in self.later_files():
            path.unlink()
