import io
import sys

import pytest

from tetrascope.cli import app, main
from tetrascope.cli.code_pages import spell_out_missing_symbols

CODE_PAGES = ["cp1252", "cp932", "cp437", "cp1251", "gbk"]


@pytest.fixture
def piped(monkeypatch):
    """Run something with both streams in a code page, and return what each got."""

    def run(code_page, action):
        streams = {name: io.TextIOWrapper(io.BytesIO(), code_page) for name in ("stdout", "stderr")}
        with monkeypatch.context() as patch:
            for name, stream in streams.items():
                patch.setattr(sys, name, stream)
            action()
        for stream in streams.values():
            stream.flush()
        return [stream.buffer.getvalue().decode(code_page) for stream in streams.values()]

    return run


def command(monkeypatch, *arguments):
    def run():
        monkeypatch.setattr(sys, "argv", ["tetrascope", *arguments])
        with pytest.raises(SystemExit):
            main()

    return run


@pytest.mark.parametrize(
    ("code_page", "expected"),
    [
        ("cp1252", "-3 µm ± 2°, chi² Delta lambda 10^6 ½ Müller \\u674e"),
        ("cp932", "－3 um ± 2°, χ^2 Δ λ 10^6 1/2 M\\xfcller 李"),
        ("ascii", "-3 um +/- 2 deg, chi^2 Delta lambda 10^6 1/2 M\\xfcller \\u674e"),
        ("utf-8", "−3 µm ± 2°, χ² Δ λ 10⁶ ½ Müller 李"),
    ],
)
def test_what_a_code_page_lacks_is_spelled_out(piped, code_page, expected):
    def write():
        spell_out_missing_symbols()
        for stream in (sys.stdout, sys.stderr):
            stream.write("−3 µm ± 2°, χ² Δ λ 10⁶ ½ Müller 李")

    assert piped(code_page, write) == [expected, expected]


@pytest.mark.parametrize("code_page", CODE_PAGES)
def test_the_help_of_every_command(piped, monkeypatch, code_page):
    for name in [entry.name or entry.callback.__name__ for entry in app.registered_commands]:
        shown, _ = piped(code_page, command(monkeypatch, name, "--help"))
        assert shown.startswith(f"Usage: tetrascope {name}")
        assert not any(loss in shown for loss in ("\\u", "\\x"))


def test_an_error_keeps_its_minus_sign(piped, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    _, said = piped("cp1252", command(monkeypatch, "init", "--config", "−χ.cfg"))
    assert "Cannot read -chi.cfg" in said
