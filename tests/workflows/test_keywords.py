"""Each option is declared once, and its keyword, its flag and its help all follow from that."""

import inspect
import pydoc
import re
import subprocess
import sys

import pytest

import sparecast
from sparecast.methods.aalf.selectors import SELECTORS
from sparecast.methods.mixture.experts import EXPERTS
from sparecast.training.deep.networks import NETWORKS
from sparecast.training.student.ensemble import COMBINERS
from sparecast.workflows.keywords import all_options, with_keywords
from support import ROOT, cli, one_series


def test_help_shows_every_option_as_a_typed_keyword():
    parameters, text = inspect.signature(sparecast.train).parameters, pydoc.render_doc(sparecast.train)
    assert list(parameters)[:2] == ["data", "horizon"] and set(parameters) == {"data", "progress", *all_options()}
    for name, declared in all_options().items():
        assert (parameters[name].kind, parameters[name].default) == (inspect.Parameter.KEYWORD_ONLY, declared.default)
        assert f"{name}: {declared.description[:20]}" in text
    assert parameters["horizon"].annotation is int


@pytest.mark.slow
def test_a_type_checker_knows_the_keywords(tmp_path):
    good = 'sparecast.train(data="a.csv", horizon=2, value="y", chunk=30, experts=["svr"], progress=False).export("b")'
    (tmp_path / "use.py").write_text(
        f'import sparecast\n{good}\nsparecast.train("a.csv", horison=2)\nsparecast.train("a.csv", horizon="two")\n'
    )
    ran = subprocess.run(
        [sys.executable, "-m", "mypy", tmp_path / "use.py"],
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert [line.split(":")[1] for line in ran.stdout.splitlines() if ": error:" in line] == ["3", "4"], ran.stdout


def test_the_commands_help_groups_the_flags_with_the_common_ones_first():
    text = cli("train", "--help-all").out
    common = text.partition("Common options:\n")[2].partition("\n\n")[0]
    assert text.index("Common options:") < text.index("--output") < text.index("Method tsms:") < text.index("--chunk")
    assert "--horizon" in common and "--value" in common and "--committees" not in common
    assert [declared.flag for declared in all_options().values() if f"  {declared.flag} " not in text] == []


def test_help_imports_neither_numpy_nor_torch():
    code = "import sys, sparecast.cli as cli; cli.sparecast(['train', '--help'], standalone_mode=False); "
    subprocess.run([sys.executable, "-c", code + "assert 'numpy' not in sys.modules"], check=True, capture_output=True)


def test_the_declared_choices_are_those_of_the_tables():
    choices = {name: set(declared.choices) for name, declared in all_options().items()}
    assert choices["deep"] == {"auto", "none", *NETWORKS} and choices["teacher"] == {"deep", *COMBINERS}
    assert choices["selector"] == set(SELECTORS) and choices["experts"] == set(EXPERTS)


@pytest.mark.parametrize(
    ("options", "in_python", "flags", "on_the_command_line"),
    [
        ({"max_leaves": 0}, "max_leaves must be a whole number", "--max-leaves 0", "--max-leaves must be"),
        ({"deep_budget": 10}, "deep_budget is the share", "--deep-budget 10", "--deep-budget is the share"),
        ({"lags": 90}, 'Use fewer lags, or lags="auto".', "--lags 90", "or --lags auto."),
        ({"method": "deep", "deep": "none"}, 'method="deep" needs', "--method deep --deep none", "--method deep needs"),
        ({"value": "--lags"}, 'no column named "--lags"', "--value=--lags", 'no column named "--lags"'),
    ],
)
def test_an_error_names_the_keyword_in_python_and_the_flag_on_the_command_line(
    options, in_python, flags, on_the_command_line, tmp_path
):
    frame = one_series(range(50))
    with pytest.raises(sparecast.SparecastError) as raised:
        sparecast.train(frame, progress=False, **options)
    assert in_python in str(raised.value) and " --" not in str(raised.value)
    ran = cli("train", "-", "-o", tmp_path / "b", *flags.split(), stdin=frame.to_csv(index=False).encode())
    assert on_the_command_line in ran.err


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ('Pass --na "n/a kW" to treat it so.', 'Pass na="n/a kW" to treat it so.'),
        ("Pass --dayfirst or --monthfirst.", "Pass dayfirst=True or dayfirst=False."),
        ("Pass --lags 24 --horizon 1.", "Pass lags=24 horizon=1."),
        ("Train with --keep meters,spikes.", 'Train with keep="meters,spikes".'),
        ("Check --value and --na.", "Check value= and na=."),
        ("Pass --decimal . or --encoding cp932.", 'Pass decimal="." or encoding="cp932".'),
        ('Cannot read a--time.csv or --time/a.csv, or "x --id y".', None),
    ],
)
def test_flags_become_keywords_and_the_users_text_stays(message, expected):
    assert with_keywords(message) == (expected or message)


def test_an_option_that_has_no_effect_gets_a_note_and_is_still_checked():
    frame = one_series(range(50))
    notes = sparecast.train(frame, chunk=30, first="linear", committees=2, prune=True, progress=False).report["notes"]
    assert [note for note in notes if "no effect" in note] == [
        "--chunk has no effect with --method aalf.",
        "--committees has no effect with --first linear.",
    ]
    with pytest.raises(sparecast.SparecastError, match="chunk must be"):
        sparecast.train(frame, chunk=0, progress=False)


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("over --max-latency-us 1e-05; so", "over max_latency_us=1e-05; so"),
        ("over --max-latency-us 1.5e+06.", "over max_latency_us=1.5e+06."),
        ("is 3 kB, over --max-size 1 kB. Raise it.", 'is 3 kB, over max_size="1 kB". Raise it.'),
        ("over --max-size 1.5 MB, or --max-size 100 B", 'over max_size="1.5 MB", or max_size="100 B"'),
        ("Pass --freq 15min or --split 0.8,0.1,0.1.", 'Pass freq="15min" or split="0.8,0.1,0.1".'),
        ("Pass --freq as 30s, 15min", "Pass freq as 30s, 15min"),
        ("Make it longer, or pass fewer --lags.", "Make it longer, or pass fewer lags."),
        ("If it is right, pass a coarser --freq.", "If it is right, pass a coarser freq."),
    ],
)
def test_values_are_valid_python_and_a_name_used_as_a_noun_has_no_equals_sign(message, expected):
    assert with_keywords(message) == expected


def test_a_type_checker_accepts_the_text_forms_that_messages_recommend(tmp_path):
    calls = [
        'lags="auto", max_size="500kB", split="0.8,0.1,0.1", weights="performance=2,complexity=1"',
        'lags=24, max_size=500_000, split=(0.8, 0.1, 0.1), weights={"performance": 2}',
        'lags="all"',
    ]
    (tmp_path / "use.py").write_text(
        "import sparecast\n" + "".join(f'sparecast.train("a.csv", {call})\n' for call in calls)
    )
    ran = subprocess.run(
        [sys.executable, "-m", "mypy", tmp_path / "use.py"],
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert [line.split(":")[1] for line in ran.stdout.splitlines() if ": error:" in line] == ["4"], ran.stdout


def test_a_newcomers_help_shows_ten_options_and_where_the_others_are():
    flags = re.findall(r"^  (?:-\w, )?(--[\w-]+)", cli("train", "--help").out, re.M)
    assert flags[:-2] == "--output --horizon --holidays --deep --value --time --id --freq --past --future".split()
    assert flags[-2:] == ["--help-all", "--help"]
