"""Parses XML that may be unfinished, whatever its namespaces."""

import re
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from hushpath.protocol.errors import InputError
from hushpath.traces.formats.files import check_document_size
from hushpath.traces.formats.input_file import InputFile

# An attribute of the elements whose end has not been written.
UNFINISHED = "not finished"


def has_root(file: InputFile, tag: bytes) -> bool:
    first = re.search(rb"<(?:[\w.-]+:)?([\w.-]+)", re.sub(rb"(?s)<!--.*?-->", b"", file.head))
    return file.head.startswith(b"<") and first is not None and first[1] == tag


def parse(file: InputFile, kind: str) -> Element:
    """Tags lose their prefixes, which files often use without declaring them."""
    check_document_size(file.text)
    builder, parser = TreeBuilder(), expat.ParserCreate("utf-8")
    document = builder.start("document", {})
    opened: list[Element] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        opened.append(builder.start(tag.rpartition(":")[2], attributes))

    def refuse(*_: object) -> None:
        raise InputError(f"it declares XML entities, so it is not plain {kind}")

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: builder.end(opened.pop().tag)
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = refuse
    try:
        parser.Parse(file.text.lstrip(), not file.growing)
    except expat.ExpatError as problem:
        raise InputError(f"line {problem.lineno:,} is not valid {kind}") from None
    for element in opened:
        element.set(UNFINISHED, "yes")
    return document


def text_of(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()
