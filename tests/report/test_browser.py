"""The report as a browser shows it."""

import pytest
from browser_helpers import Browser, find_chromium
from report_helpers import HOSTILE, figures

pytestmark = pytest.mark.skipif(find_chromium() is None, reason="needs Chromium on PATH")
SUBJECTS = "#cohort-table tbody th a"


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    with Browser(tmp_path_factory.mktemp("profile")) as browser:
        yield browser


@pytest.fixture
def tab(chromium, mixed_report):
    chromium.open(mixed_report)
    yield chromium
    assert chromium.errors == []


def test_it_opens_alone_and_every_picture_decodes(tab, mixed_report):
    page = mixed_report.read_text("utf-8")
    assert tab.requests == [mixed_report.resolve().as_uri()]
    assert tab.each("img", "e.naturalWidth > 0 && e.alt.length > 0") == [True] * len(figures(page))
    assert all(tab.each("a", "document.querySelector(e.hash) !== null"))


def test_the_summary_fits_a_laptops_window(chromium, mixed_report):
    chromium.open(mixed_report, 1366)
    assert chromium.each("#summary", "e.getBoundingClientRect().bottom")[0] < 650


def test_names_stay_text(tab):
    assert HOSTILE in tab.each(SUBJECTS)
    assert HOSTILE in tab.each(".subject summary b")
    assert f"{HOSTILE} visual" in tab.each("#regions td")
    assert tab.each("[onerror]") == []


@pytest.mark.parametrize(
    ("table", "wanted"),
    [
        ("#cohort-table", {"p_target_holm", "p_control", "change_score", "n_edges"}),
        ("#other-table", {"p_studentized_holm", "threshold"}),
        ("#compatibility-table", {"p_difference_holm"}),
    ],
)
def test_the_tables_hold_the_cohorts_numbers(tab, mixed_cohort, table, wanted):
    columns = tab.each(f"{table} thead tr:last-child th[title]", "e.title.split(':')[0]")
    assert wanted <= set(columns)
    shown = tab.each(f"{table} tbody td")
    values = [float(text.replace("n/a", "nan").replace("−", "-")) for text in shown]
    expected = mixed_cohort.table[columns].to_numpy(float).ravel()
    assert values == pytest.approx(expected, rel=0.005, nan_ok=True)


def test_sorting_keeps_missing_values_last(tab):
    click = "document.querySelector('th[title^=\"change_score:\"] button').click()"
    tab.evaluate(click)
    assert tab.each(SUBJECTS)[::4] == ["10", "broken"]
    tab.evaluate(click)
    assert tab.each(SUBJECTS)[-2:] == ["10", "broken"]


def test_a_subject_can_be_found_and_a_link_opens_it(tab):
    tab.each("#sections", "e.open = true")
    tab.each("#filter", "(e.value = 'BROK', e.dispatchEvent(new Event('input')))")
    assert tab.each(".subject", "e.checkVisibility()") == [False] * 4 + [True]
    tab.each("#sections", "e.open = false")
    tab.each("#cohort-table tr:nth-child(2) a", "e.click()")
    assert tab.each(".subject", "e.open && e.checkVisibility()") == [False, True] + [False] * 3


@pytest.mark.parametrize("width", [400, 1280])
def test_nothing_runs_off_the_page(chromium, mixed_report, width):
    chromium.open(mixed_report, width)
    chromium.each("#unfold", "e.click()")
    chromium.each("details:not(.subject)", "e.open = true")
    assert all(chromium.each(".subject", "e.open"))
    assert chromium.evaluate("document.documentElement.scrollWidth") <= width
