site_name: tvecm_bayes
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
extra_css:
  - tables.css
nav:
  - Choosing a model: index.md
  - Data:
      - reading-files.md
      - calendars.md
  - Models:
      - band.md
      - threshold-model.md
      - answers.md
      - linear-model.md
      - price-discovery.md
      - pass-through.md
      - persistence.md
      - convergence.md
      - real-prices.md
      - many-markets.md
  - Results:
      - diagnostics.md
      - reports.md
      - command-line.md
      - saved-format.md
  - Reference:
      - api.md
      - from-r.md
      - upgrading.md
      - accuracy.md
      - sizes.md
      - benchmarks.md
      - limits.md
      - code-map.md
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options:
              warn_missing_types: false
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
