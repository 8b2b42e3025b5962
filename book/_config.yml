title: Group Spike-and-Slab Variational Bayes
author: The gsvb developers
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [_build, results]

execute:
  execute_notebooks: cache  # which execute.py fills
  timeout: 900
  stderr_output: error

parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath]

bibtex_bibfiles: [references.bib]

html:
  home_page_in_navbar: false

sphinx:
  recursive_update: true
  local_extensions:
    book._ext.dials: ..
    book._ext.notebooks: ..
  config:
    # The whole list, so as to leave out Jupyter Book's live-code extension, which points to an
    # outside host and puts a script error on every page.
    extensions:
      - book._ext.dials
      - book._ext.notebooks
      - jupyter_book
      - myst_nb
      - sphinx.ext.autodoc
      - sphinx.ext.napoleon
      - sphinx_book_theme
      - sphinx_comments
      - sphinx_copybutton
      - sphinx_design
      - sphinx_external_toc
      - sphinx_proof
      - sphinx_togglebutton
      - sphinxcontrib.bibtex
      - sphinx-mathjax-offline
    autodoc_member_order: bysource
    autodoc_typehints: none
    default_role: code
    napoleon_custom_sections: [[Attributes, params_style]]
    napoleon_use_param: false
    napoleon_use_rtype: false
    bibtex_reference_style: author_year
    html_context: {default_mode: auto}  # light or dark, as the reader's system is
    html_domain_indices: false
    html_use_index: false
    nb_execution_raise_on_error: true
    nb_merge_streams: true
    html_theme_options:
      navbar_persistent: []  # or the header shows a second search box
      use_fullscreen_button: false
    mathjax3_config:
      chtml: {matchFontHeight: false, scale: 1.13}
      options:
        enableMenu: false  # its speech options would fetch files from outside
