"""Sphinx's settings. The source folder is the checkout, so that links are the same as in the repository."""

from rbl_fenicsx import __version__

project, release = "rbl-fenicsx", __version__
root_doc = "README"
include_patterns = ["README.md", "docs/**.md"]
exclude_patterns = [".*", "build", "tests"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
extensions += ["manual.pages", "manual.mathml"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
myst_fence_as_directive = ["math"]
smartquotes_action = "D"  # dashes only, since readers copy quoted words

autodoc_typehints = "none"  # the docstrings say in words what the aliases spell out at length
autodoc_preserve_defaults = True
default_role = "literal"
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
toc_object_entries_show_parents = "hide"
copybutton_prompt_text = r">>> |\.\.\. "
copybutton_prompt_is_regexp = True

html_theme = "furo"
html_title = f"{project} {release}"
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_copy_source = html_show_copyright = html_domain_indices = False
