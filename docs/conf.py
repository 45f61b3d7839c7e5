"""The settings of the site. Building it runs the demos, and needs no network."""

import shutil
import sys
from pathlib import Path
from unittest.mock import patch

from sphinx.util.docutils import SphinxDirective

# PETSc reads the command line when it is imported, and would take Sphinx's flags for its own.
with patch.object(sys, "argv", sys.argv[:1]):
    import firedrake_mhd
    from firedrake_mhd.stabilisers import TABLE

DOCS = Path(__file__).resolve().parent

project = "firedrake_mhd"
author = "The firedrake_mhd developers"
release = firedrake_mhd.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build"]
default_role = "literal"

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path, html_css_files = ["_static"], ["tables.css"]
html_show_copyright = False
html_theme_options = {"light_css_variables": {"code-font-size": "75%"}}  # 100 columns fit.

autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

# The gallery runs a script in the script's own folder, so it gets a copy to write its output into.
DEMOS = DOCS / "_build/demos"
shutil.rmtree(DEMOS, ignore_errors=True)
shutil.copytree(DOCS.parent / "demos", DEMOS, ignore=shutil.ignore_patterns("output", "README.*"))

sphinx_gallery_conf = {
    "examples_dirs": "_build/demos",
    "gallery_dirs": "tutorials",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "capture_repr": (),
    "download_all_examples": False,
    "notebook_extensions": set(),
    "remove_config_comments": True,
    "show_signature": False,
    "write_computation_times": False,
}


class Stabiliser(SphinxDirective):
    """States a stabiliser's name and its numbers, from the table that the code reads."""

    required_arguments = 1

    def run(self) -> list:
        (name,) = self.arguments
        self.env.note_dependency(firedrake_mhd.stabilisers.__file__)
        lines = [
            f"Its name is ``{name}``, and it has {'these' if TABLE[name] else 'no'} numbers.\n"
        ]
        lines += [
            rf"* :math:`k_\mathrm{{{subscript}}} = {value:.3g}` (``{key}``): {meaning}."
            for key, (value, subscript, meaning) in TABLE[name].items()
        ]
        return self.parse_text_to_nodes("\n".join(lines))


def setup(app) -> None:
    app.add_directive("stabiliser", Stabiliser)
