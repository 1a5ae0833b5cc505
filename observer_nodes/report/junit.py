"""The verdicts of `replay --max-rmse`, as the JUnit XML that CI servers show."""

import re
from collections.abc import Mapping, Sequence
from typing import Any
from xml.etree import ElementTree

from observer_nodes.report.metrics import describe_error

_NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def junit_xml(suite_name: str, summaries: Sequence[Mapping[str, Any]]) -> bytes:
    """Return one test case for each log's summary. One with an `error` could not be replayed."""

    def add(parent: ElementTree.Element, tag: str, **attributes: object) -> ElementTree.Element:
        return ElementTree.SubElement(parent, tag, {k: _NOT_XML.sub("?", str(v)) for k, v in attributes.items()})

    root = ElementTree.Element("testsuites")
    suite = add(root, "testsuite", name=suite_name, tests=len(summaries))
    for summary in summaries:
        case = add(suite, "testcase", classname=suite_name, name=summary["log"])
        if "error" in summary:
            add(case, "error", message=summary["error"])
            continue
        if not summary["truth"]["passed"]:
            add(case, "failure", message=describe_error(summary["truth"]))
        add(case, "system-out").text = describe_error(summary["truth"])
    for tag in ("failure", "error"):
        suite.set(f"{tag}s", str(len(suite.findall(f"testcase/{tag}"))))
    ElementTree.indent(root)
    return ElementTree.tostring(root, "utf-8", xml_declaration=True) + b"\n"
