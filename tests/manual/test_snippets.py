"""Runs the Python and shell blocks of the README, the docs and the demos' text.

A page's blocks run in order, in one namespace and in a folder that has only links to `scripts` and
`demos`. The demos run at their small size. A command that cannot run inside the tests has a rule in
`RULES`, which checks as much of it as can be checked. Every other command is run.
"""

import configparser
import re
import shlex
import textwrap
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import firedrake_mhd as mhd
from tests.marks import cases

ROOT = Path(__file__).resolve().parents[2]
MARKDOWN = re.compile(r"^( *)```(\w*)\n(.*?)^\1```", re.M | re.S)
RST = re.compile(r"^( *)\.\. code(?:-block)?:: *(\w*)\n(?:\1 +:.*\n)*((?:\1 +.*\n|\n)+)", re.M)
# Any other language is refused, so that a block cannot escape the test by being called `sh`.
NOT_CODE = {"text", "bibtex"}


def blocks(page):
    """The language, the code and the first line's number of each block."""
    text = page.read_text()
    return [
        (found[2], textwrap.dedent(found[3]), text.count("\n", 0, found.start(3)) + 1)
        for found in (MARKDOWN if page.suffix == ".md" else RST).finditer(text)
    ]


PAGES = [
    page
    for pattern in ("*.md", "docs/*.rst", "demos/*.py")
    for page in sorted(ROOT.glob(pattern))
    if blocks(page)
]
QUICK_PAGES = [
    "CONTRIBUTING.md",
    *(
        f"docs/{name}.rst"
        for name in ("architecture", "index", "terms", "units", "meshes", "output", "restart")
    ),
]


class Shell:
    """Runs and checks one page's commands."""

    def __init__(self, launch, folder):
        self.launch, self.folder, self.clone = launch, folder, None

    def run(self, line, cwd=None):
        where = cwd or self.folder
        result = self.launch("bash", "-ec", line, cwd=where, env={"MHD_QUICK": "1"}, timeout=600)
        assert result.returncode == 0, f"{line}\n{result.stdout}\n{result.stderr}"
        return result.stdout

    def block(self, code):
        if code.lstrip().startswith("#!"):
            self.batch_script(code)
            return
        for line in code.replace("\\\n", " ").splitlines():
            if words := shlex.split(line, comments=True):
                bare = shlex.join(words[1:] if words[0] == "scripts/with-env" else words)
                rule = next((rule for start, rule in RULES if re.match(start, bare)), None)
                if rule:
                    rule(self, shlex.split(bare))
                else:
                    self.run(line)

    def make(self, words):
        """The targets are long, or are these very tests. Make must have a recipe for each."""
        recipe = self.run(shlex.join(["make", "--dry-run", "--always-make", *words[1:]]), cwd=ROOT)
        assert "Nothing to be done" not in recipe, words

    def git_clone(self, words):
        """There is no remote to reach. scripts/check-package installs from a clone."""
        assert len(words) in (3, 4), words
        self.clone = Path(words[-1]).name.removesuffix(".git")

    def cd(self, words):
        """The page's folder stands for the clone, and no other can be entered."""
        assert words[1:] == [self.clone]

    def pip_install(self, words):
        """It would change the environment. scripts/check-package does it in a scratch folder."""
        checkout = re.fullmatch(r"pip install (?:-e )?\.(?:\[(.+)\])?", " ".join(words))
        assert checkout, f"only the checkout can be installed, not {words}"
        setup = configparser.ConfigParser()
        setup.read(ROOT / "setup.cfg")
        extras = checkout[1].split(",") if checkout[1] else []
        assert set(extras) <= set(setup["options.extras_require"])

    def pytest(self, words):
        """Those tests run by themselves. The command must find some."""
        self.run(shlex.join([*words, "--collect-only"]), cwd=ROOT)

    def benchmark(self, words):
        """It is long, and `make` runs it. The script must exist, and know the flags."""
        script = next(word for word in words if word.startswith("benchmarks/"))
        assert (ROOT / script).is_file()
        if "--" in " ".join(words):
            self.knows_flags(["python", str(ROOT / script)], words[words.index(script) :])

    def verification(self, words):
        """The same, for a module of that package."""
        start = words.index("-m")
        self.knows_flags(["python", *words[start : start + 2]], words[start:])

    def batch_script(self, code):
        """It needs a scheduler. It must be valid shell, with our commands' real cases and flags."""
        self.run(shlex.join(["bash", "-nc", code]))
        commands = re.findall(r"\bfiredrake-mhd .*", code)
        assert commands
        for words in map(shlex.split, commands):
            self.knows_flags(words[: 3 if words[1] == "run" else 2], words)

    def knows_flags(self, command, words):
        offered = re.findall(r"--[\w-]+", self.run(shlex.join([*command, "--help"])))
        assert {word.split("=")[0] for word in words if word.startswith("--")} <= set(offered)


RULES = [
    (r"make\b", Shell.make),
    (r"git clone ", Shell.git_clone),
    (r"cd ", Shell.cd),
    (r"pip install ", Shell.pip_install),
    (r"pytest\b", Shell.pytest),
    (r"(mpiexec -n \d+ )?python benchmarks/", Shell.benchmark),
    (r"(mpiexec -n \d+ )?python -m verification\.", Shell.verification),
]


@cases("name", [str(page.relative_to(ROOT)) for page in PAGES], quick=QUICK_PAGES)
def test_the_blocks_of_a_page_run(name, launch, tmp_path, monkeypatch):
    page = ROOT / name
    for folder in ("scripts", "demos"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    monkeypatch.chdir(tmp_path)
    shell, namespace = Shell(launch, tmp_path), {"__name__": "__main__"}
    for language, code, line in blocks(page):
        assert language in {"python", "bash", *NOT_CODE}, f"{page.name}:{line} is in {language!r}"
        if language == "python":
            exec(compile("\n" * (line - 1) + code, str(page), "exec"), namespace)
        elif language == "bash":
            shell.block(code)
    plt.close("all")


@pytest.mark.parametrize("pattern", ["*.md", "docs/*.rst"])
def test_no_block_is_missed(pattern):
    pages = list(ROOT.glob(pattern))
    assert set(pages) & set(PAGES)
    for page in pages:
        text = page.read_text()
        assert len(blocks(page)) == text.count("```") / 2 + text.count(".. code"), page


@pytest.mark.parametrize(
    "code",
    ["false", "make no-such-target", "pip install '.[no-such-extra]'", "cd away", "#!/bin/sh\nif"],
)
def test_a_wrong_command_is_noticed(code, launch, tmp_path):
    with pytest.raises(AssertionError):
        Shell(launch, tmp_path).block(code)


def test_the_api_page_has_every_public_name():
    listed = re.findall(
        r"^\.\. auto\w+:: (\w+)(?:\(\))?$", (ROOT / "docs/api.rst").read_text(), re.M
    )
    assert set(listed) == set(mhd.__all__) - {"__version__"}


def test_the_citation_has_the_present_version():
    assert f"\nversion: {mhd.__version__}\n" in (ROOT / "CITATION.cff").read_text()
