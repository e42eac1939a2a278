"""A campaign's results as JSON, CSV and JUnit XML."""

import csv
import json
import re
from dataclasses import asdict, fields
from typing import Any
from xml.etree.ElementTree import Element, ElementTree, SubElement

from sitl.campaign.journal import MEASURED, Record
from sitl.campaign.results import VERSION, CampaignResult


def write_results(result: CampaignResult) -> None:
    folder = result.folder
    (folder / "summary.json").write_text(result.to_json() + "\n", encoding="utf-8")
    entries = [_entry(record) for record in result.records]
    flights = {"version": VERSION, "flights": entries}
    (folder / "results.json").write_text(json.dumps(flights, indent=1) + "\n", encoding="utf-8")
    with (folder / "results.csv").open("w", newline="", encoding="utf-8") as file:
        columns = [key.name for key in fields(Record) if key.name != "drawn"]
        columns += sorted({key for record in result.records for key in record.drawn})
        table = csv.writer(file)
        table.writerow(columns)
        for entry in entries:
            row = entry | entry["drawn"]
            table.writerow(_as_cell(row.get(column)) for column in columns)
    ElementTree(_junit(result)).write(folder / "junit.xml", encoding="utf-8", xml_declaration=True)


def _entry(record: Record) -> dict[str, Any]:
    return asdict(record) if record.error is None else asdict(record) | dict.fromkeys(MEASURED)


def _as_cell(value: object) -> object:
    """Spreadsheets run text that starts like a formula."""
    if isinstance(value, list):
        return json.dumps(value)
    return f"'{value}" if isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value) else value


def _junit(result: CampaignResult) -> Element:
    """One case for each flight of the controller under test, and one for the campaign's requirements."""
    campaign = result.campaign
    suite = Element("testsuite", name=_printable(campaign.name))
    for record in result.records:
        if record.controller != campaign.controllers[0]:
            continue
        case = SubElement(suite, "testcase", classname=_printable(record.case), name=record.name)
        if record.error is not None or not (record.passed or campaign.breaking_point):
            problem = SubElement(case, "error" if record.error else "failure")
            problem.set("message", _printable(record.error or record.outcome))
            problem.text = _printable(record.repeat or "")
        elif record.audit_disagreement is not None:
            problem = SubElement(case, "failure", message=_printable(f"audit: {record.audit_disagreement}"))
            problem.text = _printable(record.repeat or "")
    overall = SubElement(suite, "testcase", classname="campaign", name="requirements")
    if not result.passed:
        SubElement(overall, "failure", message="; ".join(result.shortfalls))
    for name, path in (("tests", "testcase"), ("failures", "testcase/failure"), ("errors", "testcase/error")):
        suite.set(name, str(len(suite.findall(path))))
    return suite


def _printable(text: str) -> str:
    """XML cannot hold control characters at all."""
    return re.sub(r"[\x00-\x1f]", " ", text)
