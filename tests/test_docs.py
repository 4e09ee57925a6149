"""Every Python and shell example in the README and the docs runs."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from markets import ROOT

from capexopt.cli import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(
        r"^```(python|sh|toml|output)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


def run_command(line, capsys):
    command, _, file = line.partition(" > ")
    if file:
        capsys.readouterr()
    assert main(shlex.split(command, comments=True)[1:]) == 0, line
    if file:
        Path(shlex.split(file)[0]).write_text(capsys.readouterr().out)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if {"python", "sh"} & dict(examples(p)).keys()], ids=lambda p: p.name
)
def test_examples_run_and_print_what_the_page_shows(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "models", tmp_path / "models")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, text in examples(page):
        if language == "python":
            exec(compile(text, str(page), "exec"), names)
        elif language == "toml" and (file := re.match(r"# (\S+\.toml)\n", text)):
            Path(file[1]).write_text(text)
        elif language == "sh":  # installing is the business of .ci/run
            for line in re.findall(r"(?:^|/bin/)(capexopt .*)", text.replace("\\\n", " "), re.MULTILINE):
                run_command(line, capsys)
        elif language == "output":
            printed = " ".join(capsys.readouterr().out.split())
            assert all(" ".join(line.split()) in printed for line in text.splitlines()), printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.DOTALL | re.MULTILINE)
    links = re.findall(r"\]\((?!https?:)([^)#]+)", prose)
    assert [link for link in links if not (page.parent / link).exists()] == []
