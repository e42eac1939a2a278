"""Pictures and pages that explain a flight, made from its output folder."""

from safe_ogd.report.flight import write_flight_report
from safe_ogd.report.picture import write_picture

__all__ = ["write_flight_report", "write_picture"]
