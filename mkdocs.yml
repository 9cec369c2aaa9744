# `make docs` builds the site. It must load nothing from elsewhere, so it has no web fonts and no repo_url.
site_name: Sparecast
site_dir: build/site
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/
not_in_nav: |
  /source/
hooks: [docs/site_hooks.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default, primary: blue grey}
    - {media: "(prefers-color-scheme: dark)", scheme: slate, primary: blue grey}
extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/site_docstrings.py]
            docstring_options: {returns_multiple_items: false, returns_named_value: false, warn_missing_types: false, warn_unknown_params: false}
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - How it works: concepts.md
  - Guides:
      - guides/load.md
      - guides/demand.md
      - guides/sensor.md
      - guides/new-series.md
      - guides/microcontroller.md
  - Data:
      - data.md
      - Bounds and repairs: bounds.md
      - covariates.md
  - Models:
      - methods.md
      - effects.md
      - networks.md
      - Chronos-2: pretrained.md
      - TSMS: tsms.md
      - The mixture: mixture.md
      - Recommending: recommending.md
      - Evidence: evidence.md
  - Forecasting:
      - python.md
      - Totals and peaks: planning.md
      - Other libraries: ecosystem.md
  - Running:
      - edge.md
      - alarms.md
      - learning.md
      - mqtt.md
      - firmware.md
      - serving.md
      - dashboard.md
      - profiling.md
  - Reference:
      - api.md
      - options.md
      - The bundle: bundle.md
      - engines.md
      - architecture.md
      - benchmarks.md
