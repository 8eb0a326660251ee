"""The examples and links of the README and the manual. ``make docs`` runs the notebooks."""

import re
import shlex
import shutil
import textwrap

import nbformat
import pytest
from cityflow_files import crossroads, flow, write
from cogapp import Cog
from helpers import ROOT
from networks import build
from street_files import count_sheet, osm, utdf

import cmp_gym
from cmp_gym import training, wrappers
from cmp_gym.cli import running
from cmp_gym.experiments.spec.resolve import resolve_request

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/**/*.md"))]
TRAINED_RUN = ROOT / "agents/ppo/seed-1000000"
# What makes a command quick, by how it starts.
QUICK_OPTIONS = {
    "retime": "--runs 100 --seeds 0 --jobs 1 --set horizon=60 --set warmup=0",
    "study resco": "--set horizon=60",
    "inspect my.sumocfg --check": "--seeds 1 --jobs 1 --set horizon=60",
    "compare": "--jobs 1 --timeout inf --set horizon=60",
    "train": "--set horizon=60",
}


def blocks(page, language):
    found = re.findall(rf"^( *)```{language}\n(.*?)^\1```", page.read_text("utf-8"), re.M | re.S)
    return [textwrap.dedent(text) for _, text in found]


def commands(page):
    """But for those that need the results of a command that is only checked, or that draw for minutes.

    The results' built-in studies have their own test.
    """
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    left_out = "report|watch" + "|study" * (page.parent.name == "results")
    return [line for line in lines if re.match(rf"cmp-gym (?!{left_out})", line)]


def anchors(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.M | re.S)
    headings = re.findall(r"^#+ (.*)", prose, re.M)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def page_name(page):
    return page.relative_to(ROOT).as_posix()


@pytest.fixture(scope="module")
def readers_files(tmp_path_factory):
    """The files that the pages suppose their reader to have."""
    folder = tmp_path_factory.mktemp("reader")
    shutil.copy(build(folder), folder / "my.sumocfg")
    write(folder, crossroads(), [flow("WC CE")])
    (folder / "my-copy").mkdir()
    shutil.copy(folder / "roadnet.json", folder / "my-copy/roadnet_3_4.json")
    shutil.copy(folder / "flow.json", folder / "my-copy/anon_3_4_jinan_real.json")
    for corridor in ("camelback", "67th-ave"):
        (folder / f"my-copy/{corridor}.csv").write_text(utdf(control=3))
    for name, text in {"corridor.csv": utdf(), "counts.csv": count_sheet(), "map.osm": osm()}.items():
        (folder / name).write_text(text)
    shutil.copytree(TRAINED_RUN, folder / "runs/mine")
    return folder


def pretend_to_train(_config, out, *_):
    shutil.copytree(TRAINED_RUN, out, dirs_exist_ok=True)
    return {"best": {"travel_time_s": 0, "samples": 0}}


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page) or blocks(page, "python")], ids=page_name)
def test_a_pages_examples_run(page, cli, readers_files, tmp_path, monkeypatch):
    """Files are written where their first line names them. Long commands are checked, and not run."""
    shutil.copytree(readers_files, tmp_path, dirs_exist_ok=True)
    monkeypatch.setattr(running, "_run", lambda _, request, *rest, **more: resolve_request(request))
    monkeypatch.setattr("cmp_gym.training.loop.train", pretend_to_train)
    monkeypatch.setattr("cmp_gym.cli.retiming_steps._fast_refusal", lambda _: "it takes seconds")  # so no memo is made
    for text in blocks(page, "(?:yaml|python|text)"):
        if named := re.match(r"# (\S+\.\w+)\n", text):
            (tmp_path / named[1]).write_text(text)
    exec("\n".join(blocks(page, "python")), {"__name__": "example"})
    for line in commands(page):
        quick = [options for start, options in QUICK_OPTIONS.items() if line.startswith(f"cmp-gym {start}")]
        code, printed = cli(shlex.split(line, comments=True)[1:], *([] if "horizon=" in line else quick))
        assert code == 0, f"{line}: {printed}"


def test_links_lead_somewhere_on_a_git_host():
    broken = []
    for page in PAGES:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page_name(page)}: {name}#{anchor}")
    assert broken == []


def test_the_pages_that_the_code_names_exist():
    sources = [path for pattern in ("*.py", "*.?pp") for path in (ROOT / "cmp_gym").rglob(pattern)]
    named = {name for path in sources for name in re.findall(r"docs/[\w/-]+\.md", path.read_text("utf-8"))}
    assert named
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_the_source_files_that_the_guide_names_exist():
    sources = [path.as_posix() for folder in ("cmp_gym", "tests", "benchmarks") for path in (ROOT / folder).rglob("*")]
    text = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/contributing/*.md"))
    named = set(re.findall(r"`([\w/]+\.(?:py|pyi|cpp|hpp))`", text)) - {"docs/tables.py"}
    assert named
    assert [name for name in named if not any(source.endswith(f"/{name}") for source in sources)] == []


def test_the_references_tables_are_those_of_the_code(monkeypatch):
    """If this fails, run ``make docs``."""
    monkeypatch.syspath_prepend(ROOT / "docs")
    assert Cog().main(["cog", "--check", "-P", *map(str, ROOT.glob("docs/reference/*.md"))]) == 0


def test_the_reference_has_every_public_name():
    text = (ROOT / "docs/reference/python.md").read_text("utf-8")
    names = [f"{module.__name__}.{name}" for module in (cmp_gym, training, wrappers) for name in module.__all__]
    assert [name for name in names if f":: {name}" not in text] == []


def test_notebooks_are_stored_without_outputs():
    """The site would show stored outputs, and not run the notebook."""
    cells = [cell for path in ROOT.glob("notebooks/*.ipynb") for cell in nbformat.read(path, 4).cells]
    assert cells
    assert not any(cell.get("outputs") for cell in cells)
