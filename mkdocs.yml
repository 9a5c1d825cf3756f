site_name: tvecm_bayes
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
extra_css:
  - manual.css
hooks:
  - docs/equations.py
exclude_docs: |
  *.py
  __pycache__/
nav:
  - Choosing a model: index.md
  - A case study: case-study.md
  - Your own model: blocks.md
  - Data:
      - reading-files.md
      - calendars.md
      - refusals.md
      - real-prices.md
  - Models:
      - "Arbitrage: is there a band?": band.md
      - "TradeCost: what does trade cost?": trade-cost.md
      - "TVECM: thresholds": threshold-model.md
      - "VECM: linear adjustment": linear-model.md
      - "VECM: price discovery": price-discovery.md
      - "PassThrough: rises and falls": pass-through.md
      - "GapAR: persistence": persistence.md
      - "Convergence": convergence.md
      - "Network: a whole country": network.md
      - "fit_pairs: many pairs": many-markets.md
  - Results:
      - answers.md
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
  - pymdownx.superfences:
      custom_fences:
        - name: math
          class: equation
          format: !!python/name:pymdownx.superfences.fence_div_format
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: [dollar]
      block_syntax: []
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
            extensions: [docs/methods.py]
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
