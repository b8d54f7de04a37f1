from ._page import prepare_report as prepare_report, write_report as write_report
