"""What a release offered to programs must stay: names, arguments, flags, files and columns.

Each release has a record in ``released/``. To add one, run this file on the commit that is
released. Never rewrite a record.
"""

import argparse
import contextlib
import dataclasses
import importlib
import inspect
import json
import tempfile
from pathlib import Path
from unittest import mock

import pytest
from cohort_helpers import chain
from image_helpers import atlas_image, painted_volumes, run_image, save

import brainggm
from brainggm.cli import main

RECORDS = Path(__file__).parent / "released"
PACKAGES = "cli cohort datasets diagnostics exceptions extraction inference io plotting report"
MODULES = ["brainggm", *(f"brainggm.{name}" for name in f"{PACKAGES} series simulation".split())]
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
FAILURES = {
    "bad input": brainggm.exceptions.InputError("x"),
    "download": brainggm.exceptions.DownloadError("x"),
    "disk": OSError("x"),
    "memory": MemoryError(),
    "fault": ZeroDivisionError(),
    "interrupt": KeyboardInterrupt(),
}


def call_facts(name, function):
    """State each way to call it. A new required argument changes the last fact."""
    parameters = inspect.signature(function).parameters.values()
    required = []
    for place, parameter in enumerate(parameters):
        kind = parameter.kind.name
        if kind.startswith("VAR"):
            yield f"{name} takes {kind}"
            continue
        if kind in POSITIONAL:
            yield f"{name} takes {parameter.name} in place {place}"
        if parameter.default is parameter.empty:
            required.append(parameter.name)
            yield f"{name} takes {parameter.name}"
        else:
            yield f"{name} takes {parameter.name}={parameter.default!r}"
    yield f"{name} requires ({', '.join(required)})"


def class_facts(name, kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("brainggm")]
    if issubclass(kind, BaseException):
        yield from (f"{name} is a {base.__name__}" for base in kind.__mro__[1:-1])
        return
    yield from call_facts(name, kind)
    if dataclasses.is_dataclass(kind):
        fields = [field.name for field in dataclasses.fields(kind)]
        yield from (f"{name} has {field}" for field in fields if not field.startswith("_"))
    for member in {member for base in ours for member in vars(base) if not member.startswith("_")}:
        yield f"{name} has {member}"
        if callable(getattr(kind, member)):
            yield from call_facts(f"{name}.{member}", getattr(kind, member))


def python_facts():
    for module in map(importlib.import_module, MODULES):
        for short in module.__all__:
            name, item = f"{module.__name__}.{short}", getattr(module, short)
            yield f"{name} exists"
            if module is not brainggm:  # Its names are those of the packages.
                yield from (class_facts if inspect.isclass(item) else call_facts)(name, item)


def command_parsers():
    """Catch the parser that the command builds, wherever that is."""
    parsers = []

    def catch(parser, *_, **__):
        parsers.append(parser)
        raise SystemExit

    with mock.patch.object(argparse.ArgumentParser, "parse_args", catch), pytest.raises(SystemExit):
        main(["--help"])
    (commands,) = (a.choices for a in parsers[0]._actions if isinstance(a.choices, dict))
    return {"brainggm": parsers[0], **commands}


def flag_facts():
    for command, parser in command_parsers().items():
        places = [action for action in parser._actions if not action.option_strings]
        for action in parser._actions:
            for flag in action.option_strings or [f"argument {places.index(action)}"]:
                yield f"{command} {flag} is {'required' if action.required else 'optional'}"
                for count in {None: "1", "?": "01", "+": "12", "*": "012"}.get(action.nargs, "0"):
                    yield f"{command} {flag} takes {count} values"
                yield from (f"{command} {flag} allows {word}" for word in action.choices or ())


def write_inputs():
    save(atlas_image(), "atlas.nii.gz")
    Path("atlas.tsv").write_text(
        "index\tname\tnetwork\n"
        + "".join(f"{n}\tr{n}\t{'AB'[n > 10]}\n" for n in (2, 3, 5, 10, 11, 40, 41, 300))
    )
    rows = ["subject,phase,path"]
    for number in range(1, 7):
        for place, phase in enumerate(["movie", "recall"]):
            signals = 100 + chain(200, [number, place], 8, new_edge=0.5 * place)
            save(run_image(painted_volumes(signals)), f"{phase}{number}.nii")
            rows.append(f"0{number},{phase},{phase}{number}.nii")
    Path("manifest.csv").write_text("\n".join(rows))
    people = [f"0{n}\t{'ab'[n % 2]}\t{20 + n * n}" for n in range(1, 7)]
    Path("people.tsv").write_text("\n".join(["participant_id\tarm\tage", *people]))
    Path("partial.csv").write_text("\n".join(rows[:4]))


def output_facts():
    write_inputs()
    common = "--atlas atlas.nii.gz -j 1 -q"
    variables = "--participants-file people.tsv --no-published --no-difference --no-report"
    for command in (
        f"cohort manifest.csv out/cohort --n-resamples 999 {common}",
        f"cohort manifest.csv out/groups --groups arm {variables} {common}",
        f"cohort manifest.csv out/adjusted --covariates age {variables} {common}",
        f"extract movie1.nii -o out/extract {common}",
        f"diagnose movie1.nii recall1.nii -o out/diagnose {common}",
        "report out/cohort",
        f"cohort partial.csv failed --no-report --n-resamples 999 {common}",
        "cohort absent.csv nothing",
    ):
        yield f"brainggm {command} exits with {main(command.split())}"
    for cause, error in FAILURES.items():
        with (
            mock.patch("numpy.load", side_effect=error),
            mock.patch("json.loads", side_effect=error),
        ):
            yield f"{cause} exits with {main(['report', 'out/cohort'])}"
    for path in Path("out").rglob("*.*"):
        if path.parent.name.startswith("sub-") and path.parent.name != "sub-01":
            continue
        name = path.relative_to("out").as_posix()
        yield f"{name} is written"
        if path.suffix == ".tsv":
            columns = path.read_text("utf-8").split("\n")[0].split("\t")
            yield from (f"{name} has the column {column}" for column in columns)
        elif path.suffix == ".json":
            yield from (f"{name} has the key {key}" for key in json.loads(path.read_bytes()))


def facts(kind, folder):
    with contextlib.chdir(folder):
        return set({"python": python_facts, "flags": flag_facts, "output": output_facts}[kind]())


@pytest.mark.parametrize("kind", ["python", "flags", "output"])
def test_nothing_released_is_gone(kind, tmp_path):
    records = list(RECORDS.glob(f"*_{kind}.txt"))
    assert records
    present = facts(kind, tmp_path)
    for record in records:
        assert sorted(set(record.read_text("utf-8").splitlines()) - present) == [], record.name


if __name__ == "__main__":
    RECORDS.mkdir(exist_ok=True)
    for kind in ("python", "flags", "output"):
        with tempfile.TemporaryDirectory() as scratch:
            lines = "".join(f"{fact}\n" for fact in sorted(facts(kind, scratch)))
        with open(RECORDS / f"{brainggm.__version__}_{kind}.txt", "x", encoding="utf-8") as record:
            record.write(lines)
