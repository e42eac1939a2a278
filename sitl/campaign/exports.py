"""A campaign's results as JSON, CSV and JUnit XML."""

import csv
import json
import re
from dataclasses import asdict, astuple, fields
from xml.etree.ElementTree import Element, ElementTree, SubElement

from sitl.campaign.journal import Record
from sitl.campaign.results import VERSION, CampaignResult


def write_results(result: CampaignResult) -> None:
    folder = result.folder
    (folder / "summary.json").write_text(result.to_json() + "\n", encoding="utf-8")
    flights = {"version": VERSION, "flights": [asdict(record) for record in result.records]}
    (folder / "results.json").write_text(json.dumps(flights, indent=1) + "\n", encoding="utf-8")
    with (folder / "results.csv").open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(key.name for key in fields(Record))
        table.writerows([_as_cell(value) for value in astuple(record)] for record in result.records)
    ElementTree(_junit(result)).write(folder / "junit.xml", encoding="utf-8", xml_declaration=True)


def _as_cell(value: object) -> object:
    """Spreadsheets run text that starts like a formula."""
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
    overall = SubElement(suite, "testcase", classname="campaign", name="requirements")
    if not result.passed:
        SubElement(overall, "failure", message="; ".join(result.shortfalls))
    for name, path in (("tests", "testcase"), ("failures", "testcase/failure"), ("errors", "testcase/error")):
        suite.set(name, str(len(suite.findall(path))))
    return suite


def _printable(text: str) -> str:
    """XML cannot hold control characters at all."""
    return re.sub(r"[\x00-\x1f]", " ", text)
